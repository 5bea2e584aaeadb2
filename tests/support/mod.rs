//! Running the real binary in a scratch folder.

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Lab(tempfile::TempDir);

/// A command in the background, with its messages going to a file. It is killed when dropped.
pub struct Running {
    pub child: Child,
    messages: PathBuf,
}

impl Lab {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(
            &std::fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}")),
        )
        .into_owned()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// `words` are split at spaces.
    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ripplerig"));
        command
            .args(words.split(' '))
            .current_dir(&self.0)
            .env("TMPDIR", self.0.path())
            .stdin(Stdio::null());
        command
    }

    pub fn spawn(&self, mut command: Command) -> Running {
        let (file, messages) = tempfile::NamedTempFile::new_in(&self.0)
            .unwrap()
            .keep()
            .unwrap();
        Running {
            child: command
                .stdout(file.try_clone().unwrap())
                .stderr(file)
                .spawn()
                .unwrap(),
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
            .current_dir(&self.0);
        command
    }
}

impl Running {
    pub fn messages(&self) -> String {
        std::fs::read_to_string(&self.messages).unwrap()
    }

    #[track_caller]
    pub fn ends_with(mut self, code: i32) -> String {
        wait_until("the command to end", || {
            self.child.try_wait().unwrap().is_some()
        });
        assert_eq!(
            self.child.wait().unwrap().code(),
            Some(code),
            "{}",
            self.messages()
        );
        self.messages()
    }

    /// The monitor's address, with its token.
    pub fn address(&self) -> String {
        let find = || {
            self.messages().split_inclusive('\n').find_map(|line| {
                Some(
                    line.strip_prefix("monitor: ")?
                        .strip_suffix('\n')?
                        .to_owned(),
                )
            })
        };
        wait_until("the monitor's address", || find().is_some());
        find().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.messages());
        }
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The limit only ends a test that hangs.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(
            began.elapsed() < Duration::from_secs(240),
            "gave up waiting for {what}"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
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
        value
            .as_f64()
            .is_some_and(|value| (value - expected).abs() <= tolerance),
        "{value} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
pub fn assert_octaves(value: &Value, expected_hz: f64, tolerance: f64) {
    assert!(
        value
            .as_f64()
            .is_some_and(|hz| (hz / expected_hz).log2().abs() <= tolerance),
        "{value} is not within {tolerance} octave of {expected_hz}"
    );
}

/// Under CI nothing may be skipped. Elsewhere it is said, past the test runner's capture.
pub fn skip(needs: &str) {
    use std::io::Write;
    assert!(
        std::env::var_os("CI").is_none(),
        "this test needs {needs}, and CI skips nothing"
    );
    let _ = writeln!(
        std::io::stderr(),
        "SKIPPED {}: it needs {needs}",
        std::thread::current().name().unwrap()
    );
}

/// One HTTP exchange with a monitor that the test started. Returns the whole response.
pub fn http(address: &str, request_line: &str, headers: &str, body: &str) -> String {
    use std::io::{Read, Write};
    let host = address.split('/').nth(2).unwrap();
    let headers = if headers.contains("Host:") {
        headers.to_owned()
    } else {
        format!("Host: {host}\r\n{headers}")
    };
    let mut stream = std::net::TcpStream::connect(host).unwrap();
    let request = format!(
        "{request_line} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}
