//! Time, processor time and memory, and room to work in.

use std::hint::black_box;
use std::path::PathBuf;
use std::time::Instant;

/// The unit of times in /proc, on every Linux.
const TICKS_PER_S: f64 = 100.0;
/// The user and the system time in /proc/PID/stat, counted from the field after the name.
const TIME_FIELDS: [usize; 2] = [11, 12];
const MB_PER_KIB: f64 = 1.024e-3;

pub struct Timed<T> {
    pub seconds: f64,
    /// To be checked: work that fails may be fast.
    pub result: T,
}

pub fn timed<T>(work: impl FnOnce() -> T) -> Timed<T> {
    let began = Instant::now();
    let result = black_box(work());
    Timed {
        seconds: began.elapsed().as_secs_f64(),
        result,
    }
}

pub fn fastest<T>(tries: usize, mut work: impl FnMut() -> T) -> Timed<T> {
    let mut best = timed(&mut work);
    for _ in 1..tries {
        let next = timed(&mut work);
        if next.seconds < best.seconds {
            best = next;
        }
    }
    best
}

/// What a process has used so far; NaN where there is no /proc.
pub struct Usage {
    /// Of all its threads.
    pub processor_s: f64,
    /// Resident.
    pub peak_mb: f64,
}

impl Usage {
    pub fn of_process(id: u32) -> Self {
        Self {
            processor_s: processor_s(id).unwrap_or(f64::NAN),
            peak_mb: peak_mb(id).unwrap_or(f64::NAN),
        }
    }
}

fn processor_s(id: u32) -> Option<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    let (_, after_name) = stat.rsplit_once(')')?;
    let mut ticks = 0.0;
    for field in TIME_FIELDS {
        ticks += after_name
            .split_whitespace()
            .nth(field)?
            .parse::<f64>()
            .ok()?;
    }
    Some(ticks / TICKS_PER_S)
}

fn peak_mb(id: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{id}/status")).ok()?;
    let (_, after_key) = status.split_once("VmHWM:")?;
    let kibibytes: f64 = after_key.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * MB_PER_KIB)
}

/// A folder that is removed when this is dropped.
pub struct Scratch {
    pub path: PathBuf,
}

impl Scratch {
    pub fn new(name: &str) -> Self {
        let name = format!("ripplerig-bench-{}-{name}", std::process::id());
        let path = std::env::temp_dir().join(name);
        std::fs::create_dir(&path).expect("a scratch folder");
        Self { path }
    }

    /// A place for a session.
    pub fn session(&self) -> PathBuf {
        self.path.join("session")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.path);
    }
}
