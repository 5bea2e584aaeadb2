//! Themes and colour scales.

pub struct Theme {
    pub background: &'static str,
    pub ink: &'static str,
    pub faint: &'static str,
    pub series: [&'static str; 3],
    /// From the most negative value through zero to the most positive.
    diverging: [[u8; 3]; 5],
    sequential: [[u8; 3]; 5],
}

/// For print.
pub const LIGHT: Theme = Theme {
    background: "#ffffff",
    ink: "#1a1a1a",
    faint: "#9a9a9a",
    series: ["#0072b2", "#d55e00", "#009e73"],
    diverging: [
        [5, 48, 97],
        [80, 155, 200],
        [250, 250, 250],
        [222, 110, 85],
        [103, 0, 31],
    ],
    sequential: [
        [255, 255, 240],
        [250, 205, 110],
        [230, 115, 60],
        [150, 40, 95],
        [35, 10, 70],
    ],
};

/// For a dark room: zero is dark, and whatever stands out is bright.
pub const DARK: Theme = Theme {
    background: "#14171c",
    ink: "#e8eaed",
    faint: "#7d8590",
    series: ["#56b4e9", "#ffa14a", "#4cd9a0"],
    diverging: [
        [175, 225, 255],
        [35, 110, 200],
        [20, 23, 28],
        [210, 70, 35],
        [255, 230, 150],
    ],
    sequential: [
        [20, 23, 28],
        [90, 30, 115],
        [190, 60, 85],
        [248, 145, 35],
        [252, 250, 170],
    ],
};

#[derive(Clone, Copy)]
pub enum Palette {
    /// From −limit to limit.
    Diverging(f64),
    /// From 0 to the limit.
    Sequential(f64),
    /// Degrees; both ends have one colour.
    Phase,
}

impl Palette {
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Diverging(limit) => (-limit, limit),
            Self::Sequential(limit) => (0.0, limit),
            Self::Phase => (-180.0, 180.0),
        }
    }

    /// `position` runs from 0 to 1.
    pub fn colour(self, theme: &Theme, position: f64) -> [u8; 3] {
        let stops = match self {
            Self::Diverging(_) => theme.diverging,
            Self::Sequential(_) => theme.sequential,
            Self::Phase => [
                [60, 25, 75],
                [85, 130, 190],
                [228, 220, 226],
                [185, 95, 75],
                [60, 25, 75],
            ],
        };
        let index = ((4.0 * position) as usize).min(3);
        let share = 4.0 * position - index as f64;
        std::array::from_fn(|c| {
            (f64::from(stops[index][c]) * (1.0 - share) + f64::from(stops[index + 1][c]) * share)
                as u8
        })
    }
}
