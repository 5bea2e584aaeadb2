//! Figures as files.

use super::earlier::EARLIER_FIGURE;
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crc::{CRC_64_XZ, Crc};
use resvg::{tiny_skia, usvg};
use std::error::Error;
use std::path::Path;

/// With more units than this, only some get figures.
pub const UNITS_WITH_FIGURES: usize = 24;
/// 2.5 times the screen's 96 dpi.
const PNG_SCALE: f32 = 2.5;
/// Of a unit's name in a file name. It leaves room for the rest, and for folders on Windows.
const LONGEST_NAME_BYTES: usize = 100;

/// A checksum keeps a name apart from the others if it is cut, or if only its capitals would:
/// Windows and macOS take `a` and `A` for one file.
pub fn figure_stem<'a>(
    unit: &str,
    mut all_units: impl Iterator<Item = &'a str>,
    figure: &str,
) -> String {
    let mut name = files::safe_name(unit);
    let lower = unit.to_lowercase();
    let has_twin =
        unit != lower && all_units.any(|other| other != unit && other.to_lowercase() == lower);
    if has_twin || name.len() > LONGEST_NAME_BYTES {
        let checksum = Crc::<u64>::new(&CRC_64_XZ).checksum(unit.as_bytes());
        let ending = format!("~{checksum:016x}");
        while name.len() + ending.len() > LONGEST_NAME_BYTES {
            name.pop();
        }
        name += &ending;
    }
    format!("unit-{name}-{figure}")
}

/// Writes `<stem>.svg` and `<stem>.png`.
pub fn write_figure(folder: &Path, stem: &str, svg: &str) -> Result<()> {
    let path = folder.join(format!("{stem}.png"));
    files::write(&path, to_png(svg).writing(&path)?, EARLIER_FIGURE)?;
    files::write(&path.with_extension("svg"), svg, EARLIER_FIGURE)
}

/// The font is built in, so a picture is the same on every computer.
pub fn to_png(svg: &str) -> std::result::Result<Vec<u8>, Box<dyn Error>> {
    let mut fonts = usvg::fontdb::Database::new();
    fonts.load_font_data(dejavu::sans::regular().to_vec());
    let resolvers = usvg::Resolvers {
        font: &usvg::FontdbResolver::new(|| fonts),
        ..Default::default()
    };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers)?;
    let width = (tree.size().width() * PNG_SCALE) as u32;
    let height = (tree.size().height() * PNG_SCALE) as u32;
    let mut pixels = tiny_skia::Pixmap::new(width, height).ok_or("the figure is empty")?;
    let enlargement = tiny_skia::Transform::from_scale(PNG_SCALE, PNG_SCALE);
    resvg::render(&tree, enlargement, &mut pixels.as_mut());
    // The background is opaque, so these are the colours as they are.
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(png::ColorType::Rgba);
    // Most rows repeat the one above. To search for anything better takes ten times as long.
    encoder.set_compression(png::Compression::Fast);
    encoder.set_filter(png::Filter::Up);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels.data())?;
    writer.finish()?;
    Ok(file)
}
