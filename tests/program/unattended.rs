//! What can happen to a tap that is left in a cabinet.

use std::os::unix::fs::symlink;
use std::time::Duration;

use serde_json::Value;

use crate::pty::Pty;
use crate::run::{Folder, PROGRAM, Running, bytes_of, eventually, exchange, rules_of, traffic, values_of};

#[test]
fn a_killed_capture_has_recorded_all_that_it_showed() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    let mut running = folder.listen(&format!("capture {} -w bus.pcapng", pty.path));
    pty.send(&traffic(200));
    (0..200).for_each(|_| drop(running.next_transaction()));
    running.child.kill().unwrap();
    assert_eq!(running.finish().status, None);
    assert_eq!(bytes_of(&folder.decode("bus.pcapng")), traffic(200));
}

#[test]
fn an_unplugged_adapter_is_reopened_and_nobody_is_blamed() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    symlink(&pty.path, folder.path("adapter")).unwrap();
    let mut running = folder.listen("capture adapter -w bus.pcapng --response-timeout 30s");
    // The reply to the last request, and the request of the next reply, fall in the outage.
    let (before, after) =
        ([traffic(5), exchange(5, 6)[0].clone()].concat(), [exchange(6, 7)[1].clone(), traffic(5)].concat());
    pty.send(&before);
    eventually("the request to be recorded", || bytes_of(&folder.decode("bus.pcapng")) == before);
    std::fs::remove_file(folder.path("adapter")).unwrap();
    drop(pty);
    running.await_notice("Waiting for it");
    let mut pty = Pty::new();
    symlink(&pty.path, folder.path("adapter")).unwrap();
    running.await_notice("is back");
    pty.send(&after);

    let live = running.interrupt().succeeded().transactions();
    assert_eq!(bytes_of(&live), [before, after].concat());
    assert_eq!(rules_of(&live), ["capture-gap"; 2]);
    assert!(live.iter().any(|row| row["summary"] == "End of the gap"));
    assert_eq!(folder.decode("bus.pcapng --response-timeout 30s"), live);
}

#[test]
fn stalled_output_costs_the_recording_nothing_and_catches_up() {
    let (folder, mut pty, bytes) = (Folder::new(), Pty::new(), traffic(20_000));
    let running = folder.listen(&format!("capture {} -w bus.pcapng", pty.path));
    pty.send(&bytes);
    eventually("the whole recording", || bytes_of(&folder.decode("bus.pcapng")) == bytes);
    assert_eq!(bytes_of(&running.interrupt().succeeded().transactions()), bytes);
}

#[test]
fn a_full_disk_is_an_error_that_leaves_a_whole_file() {
    let (folder, mut pty, bytes) = (Folder::new(), Pty::new(), traffic(150));
    // A limit on the size of files fails a write part-way, as a full disk does.
    let script = format!("ulimit -f 4 && exec \"$0\" capture {} -q -w bus.pcapng", pty.path);
    let mut running = Running::start(folder.command("sh").args(["-c", &script, PROGRAM]));
    running.await_notice("Listening on");
    for piece in bytes.chunks(15) {
        pty.send(piece);
        std::thread::sleep(Duration::from_millis(3));
    }
    running.finish().refused(&["bus.pcapng", "disk is full", "intact"]);
    let outcome = folder.run("decode bus.pcapng --format jsonl").succeeded();
    let recorded = bytes_of(&outcome.transactions());
    assert!(!recorded.is_empty() && recorded.len() < bytes.len() && bytes.starts_with(&recorded));
    assert_eq!(outcome.err.trim(), "Detected Modbus RTU, which --protocol calls modbus-rtu.");
}

#[test]
fn an_export_to_a_full_disk_leaves_the_earlier_one() {
    let folder = Folder::new();
    // One fails when the file is closed, and one long before.
    for (exchanges, name) in [(100, "a.csv"), (5000, "b.csv"), (100, "c.pcapng"), (5000, "d.pcapng")] {
        folder.write("bus.bin", traffic(exchanges));
        folder.write(name, "earlier");
        let script = format!("ulimit -f 1 && exec \"$0\" export bus.bin -o {name} --force");
        let running = Running::start(folder.command("sh").args(["-c", &script, PROGRAM]));
        running.finish().refused(&[name, "disk is full", "free some space"]);
        assert_eq!(std::fs::read_to_string(folder.path(name)).unwrap(), "earlier");
    }
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs faketime"]
fn setting_the_wall_clock_causes_no_finding() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    let preload =
        crate::run::Outcome::of(folder.command("faketime").args(["-m", "now", "printenv", "LD_PRELOAD"])).succeeded();
    let set_clock = |time: &str| {
        folder.write("next", format!("@{time}"));
        std::fs::rename(folder.path("next"), folder.path("clock")).unwrap();
    };
    set_clock("2031-03-01 12:00:00");
    let mut command =
        folder.bustap(&format!("capture {} -w bus.pcapng --format jsonl --response-timeout 1m", pty.path));
    command.env("LD_PRELOAD", preload.out.trim()).env("FAKETIME_TIMESTAMP_FILE", folder.path("clock"));
    command.envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1"), ("TZ", "UTC")]);
    let mut running = Running::start(&mut command);
    running.await_notice("Listening on");

    let (mut live, mut sent) = (Vec::new(), Vec::new());
    for (register, time) in (0..).zip(["2031-03-02 12:00:00", "2001-01-01 00:00:00", "2040-01-01 00:00:00"]) {
        let [request, reply] = exchange(5, register);
        pty.send(&request);
        sent.extend(request);
        eventually("the request to be recorded", || bytes_of(&folder.decode("bus.pcapng")) == sent);
        set_clock(time);
        pty.send(&reply);
        sent.extend(reply);
        live.push(running.next_transaction());
    }
    running.interrupt().succeeded();
    assert_eq!(values_of(&live), ["holding:0=0", "holding:1=1", "holding:2=2"]);
    assert_eq!(rules_of(&live), [""; 0]);
    assert!(live.iter().all(|each| each["utc"].as_str().unwrap().starts_with("2031-03-01T12:")), "{live:?}");
    assert_eq!(folder.decode("bus.pcapng --response-timeout 1m"), live);
}

/// Sends each exchange in a delivery of its own, and returns what the program printed.
fn poll(folder: &Folder, options: &str, registers: impl Iterator<Item = u16>, pause: Duration) -> Vec<Value> {
    let mut pty = Pty::new();
    let mut running = folder.listen(&format!("capture {} -w bus.pcapng {options}", pty.path));
    let step = |register| {
        std::thread::sleep(pause);
        pty.send(&exchange(5, register).concat());
        running.next_transaction()
    };
    let live = registers.map(step).collect();
    running.interrupt().succeeded();
    live
}

#[test]
fn a_rotated_set_opens_as_one_capture() {
    let folder = Folder::new();
    let live = poll(&folder, "--rotate-size 1kB", 0..40, Duration::ZERO);
    let files = folder.names("bus-");
    assert!(files.len() >= 3 && files.iter().all(|name| folder.path(name).metadata().unwrap().len() < 1200));
    assert_eq!(folder.decode("bus.pcapng"), live);
    assert_eq!(folder.decode(&files.join(" ")), live);

    poll(&folder, "--rotate-size 1kB --resume", 40..45, Duration::ZERO);
    assert_eq!(bytes_of(&folder.decode("bus.pcapng")), traffic(45));
}

#[test]
fn only_the_newest_files_are_kept() {
    let folder = Folder::new();
    poll(&folder, "--rotate-time 1ms --keep 3", 0..10, Duration::from_millis(2));
    assert_eq!(folder.names("bus"), ["bus-00008.pcapng", "bus-00009.pcapng", "bus-00010.pcapng"]);
    assert_eq!(values_of(&folder.decode("bus.pcapng")), ["holding:7=7", "holding:8=8", "holding:9=9"]);
}

#[test]
fn a_trigger_keeps_only_what_is_near_a_match() {
    let folder = Folder::new();
    let options = "--trigger register=10 --before 150ms --after 150ms";
    let live = poll(&folder, options, 0..21, Duration::from_millis(40));
    let kept = folder.decode("bus.pcapng");
    let distance = |each: &Value| (each["time"].as_f64().unwrap() - live[10]["time"].as_f64().unwrap()).abs();
    let near: Vec<_> = live.iter().filter(|each| distance(each) < 0.14).cloned().collect();
    let values = values_of(&kept);
    assert!(values_of(&near).iter().all(|value| values.contains(value)), "{values:?}");
    assert!(!values.contains(&"holding:0=0".into()) && !values.contains(&"holding:20=20".into()), "{values:?}");
    assert!(rules_of(&kept).iter().all(|rule| *rule == "capture-gap"));
}
