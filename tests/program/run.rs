//! Running the program in a folder of its own, and reading what it prints.

use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rmodbus::ModbusProto;
use rmodbus::client::ModbusRequest;
use rmodbus::server::ModbusFrame;
use rmodbus::server::context::ModbusContext;
use rmodbus::server::storage::ModbusStorageSmall;
use serde_json::Value;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_bustap");
/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Folder {
    /// It holds the demo as `demo.trace`.
    pub fn new() -> Self {
        let folder = Folder(tempfile::tempdir().unwrap());
        folder.write("demo.trace", include_str!("../../captures/demo.trace"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(name)).unwrap()).into_owned()
    }

    pub fn names(&self, beginning: &str) -> Vec<String> {
        let names = std::fs::read_dir(self.0.path()).unwrap().map(|entry| entry.unwrap().file_name());
        let mut names: Vec<_> =
            names.map(|name| name.into_string().unwrap()).filter(|name| name.starts_with(beginning)).collect();
        names.sort();
        names
    }

    /// Any program, with nothing of the user's own settings in reach.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env("BUSTAP_CONFIG_DIR", self.path("config")).env("HOME", self.0.path());
        for name in ["DISPLAY", "WAYLAND_DISPLAY", "XDG_CONFIG_HOME", "CLICOLOR_FORCE"] {
            command.env_remove(name);
        }
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// The arguments are separated by spaces.
    pub fn bustap(&self, arguments: &str) -> Command {
        let mut command = self.command(PROGRAM);
        command.args(arguments.split(' '));
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.bustap(arguments))
    }

    pub fn decode(&self, arguments: &str) -> Vec<Value> {
        self.run(&format!("decode --format jsonl {arguments}")).succeeded().transactions()
    }

    /// Starts a live command that prints JSON Lines, and waits until it listens.
    pub fn listen(&self, arguments: &str) -> Running {
        let mut running = Running::start(&mut self.bustap(&format!("{arguments} --format jsonl")));
        running.await_notice("Listening on");
        running
    }
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Outcome { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.err);
        self
    }

    #[track_caller]
    pub fn refused(&self, words: &[&str]) {
        assert_eq!(self.status, Some(2), "{}", self.err);
        words.iter().for_each(|word| assert!(self.err.contains(word), "no `{word}` in: {}", self.err));
    }

    pub fn transactions(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

/// The program at work. Its output is read only once asked for, so until then it is a stalled pipe.
pub struct Running {
    pub child: Child,
    out: Option<Receiver<String>>,
    err: Receiver<String>,
    notices: String,
}

fn lines(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        BufReader::new(pipe).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });
    receiver
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let err = lines(child.stderr.take().unwrap());
        Running { child, out: None, err, notices: String::new() }
    }

    #[track_caller]
    pub fn await_notice(&mut self, words: &str) {
        while let Ok(line) = self.err.recv_timeout(PATIENCE) {
            self.notices += &format!("{line}\n");
            if line.contains(words) {
                return;
            }
        }
        panic!("no `{words}` in: {}", self.notices);
    }

    fn out(&mut self) -> &Receiver<String> {
        self.out.get_or_insert_with(|| self.child.stdout.take().map_or_else(|| channel().1, lines))
    }

    pub fn next_transaction(&mut self) -> Value {
        serde_json::from_str(&self.out().recv_timeout(PATIENCE).expect("a transaction")).unwrap()
    }

    pub fn finish(mut self) -> Outcome {
        self.out();
        eventually("the program's end", || self.child.try_wait().unwrap().is_some());
        let rest = |lines: &Receiver<String>| lines.iter().map(|line| line + "\n").collect::<String>();
        let (out, err) = (rest(self.out()), std::mem::take(&mut self.notices) + &rest(&self.err));
        Outcome { status: self.child.wait().unwrap().code(), out, err }
    }

    /// As Ctrl-C does.
    #[cfg(unix)]
    pub fn interrupt(self) -> Outcome {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.child), rustix::process::Signal::INT)
            .unwrap();
        self.finish()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[track_caller]
pub fn eventually(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A read of one holding register that holds its own address, and the reply, both made by rmodbus.
pub fn exchange(unit: u8, register: u16) -> [Vec<u8>; 2] {
    let (mut request, mut reply, mut storage) = (Vec::new(), Vec::new(), ModbusStorageSmall::new());
    ModbusRequest::new(unit, ModbusProto::Rtu).generate_get_holdings(register, 1, &mut request).unwrap();
    let _ = storage.set_holding(register, register);
    let mut frame = ModbusFrame::new(unit, &request, ModbusProto::Rtu, &mut reply);
    frame.parse().and_then(|()| frame.process_read(&storage)).and_then(|()| frame.finalize_response()).unwrap();
    [request, reply]
}

/// So many exchanges, back to back.
pub fn traffic(count: usize) -> Vec<u8> {
    (0..count).flat_map(|index| exchange(5, (index % 1000) as u16).concat()).collect()
}

/// What the frames hold, in the order of the capture.
pub fn bytes_of(transactions: &[Value]) -> Vec<u8> {
    let mut frames: Vec<_> = transactions.iter().flat_map(|each| each["frames"].as_array().unwrap()).collect();
    frames.sort_by_key(|frame| frame["offset"].as_u64());
    let digits: String = frames.iter().map(|frame| frame["hex"].as_str().unwrap()).collect();
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

pub fn rules_of(transactions: &[Value]) -> Vec<&str> {
    let findings = transactions.iter().flat_map(|each| each["findings"].as_array().unwrap());
    findings.map(|finding| finding["rule"].as_str().unwrap()).collect()
}

/// Each as `id=value`.
pub fn values_of(transactions: &[Value]) -> Vec<String> {
    let values = transactions.iter().flat_map(|each| each["values"].as_array().unwrap());
    values.map(|value| format!("{}={}", value["id"].as_str().unwrap(), value["value"])).collect()
}
