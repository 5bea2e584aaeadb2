//! Running the real binary in a scratch folder.

use serde_json::Value;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};
use tempfile::{NamedTempFile, TempDir};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// It only ends a test that hangs.
const LONGEST_WAIT: Duration = Duration::from_secs(240);

pub struct Lab {
    folder: TempDir,
}

/// A command in the background, with its messages going to a file. It is killed when dropped.
pub struct Running {
    pub child: Child,
    messages: PathBuf,
}

impl Lab {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"));
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Replaces `from` by `to` throughout a file.
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        self.write(name, self.read(name).replace(from, to));
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// `words` are split at spaces. scripts/windows-test.sh puts the Windows binary in its place.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.program();
        command
            .args(words.split(' '))
            .current_dir(&self.folder)
            .stdin(Stdio::null());
        command
    }

    fn program(&self) -> Command {
        if let Some(exe) = env::var_os("RIPPLERIG_EXE") {
            // Wine finds its server through TMPDIR, so that stays as it is.
            let mut wine = Command::new("wine");
            wine.arg(exe);
            return wine;
        }
        let mut native = Command::new(env!("CARGO_BIN_EXE_ripplerig"));
        native.env("TMPDIR", self.folder.path());
        native
    }

    pub fn spawn(&self, mut command: Command) -> Running {
        let (file, messages) = NamedTempFile::new_in(&self.folder).unwrap().keep().unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file);
        Running {
            child: command.spawn().unwrap(),
            messages,
        }
    }

    pub fn start(&self, words: &str) -> Running {
        self.spawn(self.command(words))
    }

    /// Returns all that it printed.
    #[track_caller]
    pub fn succeeds(&self, words: &str) -> String {
        self.start(words).ends_with(0)
    }

    #[track_caller]
    pub fn fails(&self, words: &str, expected: &[&str]) {
        assert_mentions(&self.start(words).ends_with(1), expected);
    }

    #[track_caller]
    pub fn analyze(&self, session_and_flags: &str) -> Value {
        self.succeeds(&format!("analyze {session_and_flags} --out analysis"));
        self.json("analysis/results.json")
    }

    /// By the log of `session`, which need not exist yet.
    pub fn trials_begun(&self) -> usize {
        if !self.path("session/events.log").exists() {
            return 0;
        }
        self.read("session/events.log")
            .matches("{\"trial\":")
            .count()
    }

    /// A script of tests/helpers, in the Python that scripts/test.sh sets up.
    pub fn python(&self, script: &str, arguments: &[&str]) -> Command {
        let python = Path::new(ROOT).join("target/python/bin/python");
        assert!(
            python.exists(),
            "scripts/test.sh installs what this test needs"
        );
        let mut command = Command::new(python);
        command
            .arg(Path::new(ROOT).join("tests/helpers").join(script))
            .args(arguments)
            .current_dir(&self.folder);
        command
    }
}

impl Running {
    pub fn messages(&self) -> String {
        fs::read_to_string(&self.messages).unwrap()
    }

    #[track_caller]
    pub fn ends_with(mut self, code: i32) -> String {
        wait_until("the command to end", || {
            self.child.try_wait().unwrap().is_some()
        });
        let status = self.child.wait().unwrap();
        let messages = self.messages();
        assert_eq!(status.code(), Some(code), "{messages}");
        messages
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("{}", self.messages());
        }
        if self.child.kill().is_ok() {
            let _ = self.child.wait();
        }
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < LONGEST_WAIT, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

#[track_caller]
pub fn count(value: &Value) -> u64 {
    value.as_u64().expect("a count")
}

#[track_caller]
pub fn assert_mentions(text: &str, expected: &[&str]) {
    assert!(
        expected.iter().all(|word| text.contains(word)),
        "{expected:?} in:\n{text}"
    );
}

#[track_caller]
pub fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!(
        (number(value) - expected).abs() <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn assert_octaves(value: &Value, expected_hz: f64, tolerance: f64) {
    assert!(
        (number(value) / expected_hz).log2().abs() <= tolerance,
        "{value} is not within {tolerance} octave of {expected_hz}"
    );
}

/// Under CI nothing may be skipped. Elsewhere it is said, past the test runner's capture.
pub fn skip(needs: &str) {
    assert!(
        env::var_os("CI").is_none(),
        "this test needs {needs}, and CI skips nothing"
    );
    let _ = writeln!(io::stderr(), "SKIPPED {}: it needs {needs}", test_name());
}

/// The runner names each test's thread after it.
pub fn test_name() -> String {
    thread::current().name().unwrap().to_owned()
}
