//! Each benchmark as an ignored test, which needs no release build. Its speeds mean little here.

#[test]
#[ignore = "a benchmark"]
fn synthesis() {
    super::synthesis::run();
}

#[test]
#[ignore = "a benchmark"]
fn scale() {
    super::scale::run();
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "a benchmark"]
fn live() {
    super::live::run();
}

#[test]
#[ignore = "a benchmark"]
fn analysis() {
    super::analysis::run();
}

#[test]
#[ignore = "a benchmark"]
fn efficiency() {
    super::efficiency::run();
}

#[test]
#[ignore = "a benchmark"]
fn wall_clock() {
    super::efficiency::wall_clock::run();
}

#[test]
#[ignore = "a benchmark"]
fn stopping() {
    super::stopping::run();
}

#[test]
#[ignore = "a benchmark"]
fn accuracy() {
    super::stopping::calibration::run();
}

#[test]
#[ignore = "a benchmark"]
fn false_stops() {
    super::stopping::while_playing::run();
}

#[test]
#[ignore = "a benchmark"]
fn coverage() {
    super::coverage::run();
}

#[test]
#[ignore = "a benchmark"]
fn alarms() {
    super::alarms::run();
}

#[test]
#[ignore = "a benchmark"]
fn calibrations() {
    super::calibrations::run();
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "a benchmark"]
fn console() {
    super::console::run();
}
