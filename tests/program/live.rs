//! Listening to ports, sockets and pipes.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Stdio;

use crate::pty::Pty;
use crate::run::{Folder, Running, bytes_of, exchange, rules_of, traffic, values_of};

#[test]
fn a_transaction_is_printed_when_it_ends() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    let mut running = folder.listen(&format!("capture {}", pty.path));
    for register in [1, 2, 3] {
        pty.send(&exchange(5, register).concat());
        assert_eq!(values_of(&[running.next_transaction()]), [format!("holding:{register}={register}")]);
    }
    pty.send(&exchange(9, 1)[0]);
    assert_eq!(rules_of(&[running.next_transaction()]), ["no-response"]);
    assert!(running.interrupt().succeeded().err.contains("Detected Modbus RTU"));
}

#[test]
fn every_byte_value_gets_through_a_port() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    let running = folder.listen(&format!("capture {} --baud 250000 --mode 8E1", pty.path));
    // FF and FF 00 are what the driver marks errors with.
    let bytes: Vec<u8> = (0..=255).chain([0xFF, 0x00, 0x41, 0xFF, 0xFF, 0x00, 0x00]).collect();
    pty.send(&bytes);
    let transactions = running.interrupt().succeeded().transactions();
    assert_eq!(bytes_of(&transactions), bytes);
    assert!(!rules_of(&transactions).contains(&"char-error"));
}

#[test]
fn the_pairs_of_a_four_wire_bus_tell_requests_from_replies() {
    let (folder, mut master, mut slaves) = (Folder::new(), Pty::new(), Pty::new());
    let mut running = folder.listen(&format!("capture {} {} -w bus.pcapng", master.path, slaves.path));
    let mut live = Vec::new();
    for register in 0..4 {
        let [request, reply] = exchange(5, register);
        master.send(&request);
        std::thread::sleep(std::time::Duration::from_millis(30));
        slaves.send(&reply);
        live.push(running.next_transaction());
    }
    running.interrupt().succeeded();
    assert_eq!(values_of(&live), ["holding:0=0", "holding:1=1", "holding:2=2", "holding:3=3"]);
    assert_eq!(folder.decode("bus.pcapng"), live);
    folder.run("export bus.pcapng -o bus.trace").succeeded();
    assert!(folder.read("bus.trace").contains(" M 05 03 00 00") && folder.read("bus.trace").contains(" S 05 03 02"));
}

#[test]
fn a_recording_is_not_overwritten_unasked() {
    let (folder, pty) = (Folder::new(), Pty::new());
    folder.write("bus.pcapng", "precious");
    let capture = format!("capture {} -w bus.pcapng --duration 50ms", pty.path);
    folder.run(&capture).refused(&["bus.pcapng", "--force"]);
    assert_eq!(folder.read("bus.pcapng"), "precious");
    folder.run(&format!("{capture} --force")).succeeded();
    folder.run("export demo.trace -o bus.pcapng").refused(&["is a recording"]);
    assert!(folder.decode("bus.pcapng").is_empty());
}

#[test]
fn a_missing_or_busy_port_gets_its_cure() {
    let (folder, pty) = (Folder::new(), Pty::new());
    folder.run("capture /dev/ttyUSB77 -w bus.pcapng").refused(&["/dev/ttyUSB77", "port"]);
    assert!(folder.names("bus").is_empty());
    let _first = folder.listen(&format!("capture {}", pty.path));
    folder.run(&format!("capture {} --duration 1s", pty.path)).refused(&[&pty.path, "another program"]);
}

#[test]
fn a_port_is_never_an_output() {
    let (folder, pty) = (Folder::new(), Pty::new());
    std::os::unix::fs::symlink(&pty.path, folder.path("port.csv")).unwrap();
    folder.run("export demo.trace -o port.csv").refused(&["port.csv"]);
    folder.run(&format!("capture - -w {} --force", pty.path)).refused(&[&pty.path]);
    assert_eq!(rustix::io::ioctl_fionread(&pty.bus).unwrap(), 0);
}

#[test]
fn a_socket_is_only_read_and_is_dialled_again() {
    let (folder, server) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let mut running = folder.listen(&format!("capture tcp://{}", server.local_addr().unwrap()));
    server.accept().unwrap().0.write_all(&traffic(3)).unwrap();
    running.await_notice("is back");
    let (mut connection, mut received) = (server.accept().unwrap().0, Vec::new());
    connection.write_all(&traffic(2)).unwrap();
    let transactions = running.interrupt().succeeded().transactions();
    connection.read_to_end(&mut received).unwrap();
    assert_eq!((bytes_of(&transactions), received), ([traffic(3), traffic(2)].concat(), Vec::new()));
    assert!(rules_of(&transactions).iter().all(|rule| *rule == "capture-gap"));
}

#[test]
fn a_pipe_is_heard_to_its_end() {
    let folder = Folder::new();
    for command in ["capture", "decode"] {
        let mut running = Running::start(folder.bustap(&format!("{command} - --format jsonl")).stdin(Stdio::piped()));
        running.child.stdin.take().unwrap().write_all(&traffic(100)).unwrap();
        let transactions = running.finish().succeeded().transactions();
        assert_eq!((transactions.len(), bytes_of(&transactions)), (100, traffic(100)));
    }
}

#[test]
fn a_live_check_judges_what_it_heard() {
    let (folder, mut pty) = (Folder::new(), Pty::new());
    let check = format!("check {} --report verdict.json", pty.path);
    assert_eq!(folder.run(&format!("{check} --duration 50ms")).status, Some(3));
    let running = folder.listen(&check);
    // A read addressed to everyone.
    pty.send(&[traffic(5), vec![0x00, 0x03, 0x00, 0x00, 0x00, 0x01, 0x85, 0xDB], traffic(1)].concat());
    assert_eq!(running.interrupt().status, Some(1));
    assert!(folder.read("verdict.json").contains("00 03 00 00 00 01 85 DB"));
}

#[test]
fn a_server_that_throws_its_client_off_twice_is_left_alone() {
    let (folder, server) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let running = folder.listen(&format!("capture tcp://{} -w bus.pcapng", server.local_addr().unwrap()));
    (0..2).for_each(|_| server.accept().unwrap().0.write_all(&traffic(1)).unwrap());
    let outcome = running.finish();
    assert!(outcome.status == Some(2) && outcome.err.contains("one client at a time"), "{}", outcome.err);
    assert_eq!(bytes_of(&folder.decode("bus.pcapng")), traffic(1).repeat(2));
}

#[test]
fn a_telnet_server_is_understood_and_no_reopen_ends_with_the_connection() {
    let (folder, server) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let running = folder.listen(&format!("capture tcp://{} --no-reopen", server.local_addr().unwrap()));
    let bytes = exchange(5, 0xFF).concat();
    let escaped = bytes.iter().flat_map(|byte| vec![*byte; if *byte == 0xFF { 2 } else { 1 }]);
    server.accept().unwrap().0.write_all(&[0xFF, 0xFB, 0x03].into_iter().chain(escaped).collect::<Vec<_>>()).unwrap();
    let outcome = running.finish();
    assert_eq!((outcome.status, bytes_of(&outcome.transactions())), (Some(2), bytes));
}

#[test]
fn a_port_is_given_back_as_it_was_but_for_echo_even_on_a_hang_up() {
    use rustix::termios::{LocalModes, tcgetattr};
    let (folder, pty) = (Folder::new(), Pty::new());
    let flags = rustix::fs::OFlags::RDONLY | rustix::fs::OFlags::NOCTTY;
    let port = rustix::fs::open(&pty.path, flags, rustix::fs::Mode::empty()).unwrap();
    let before = tcgetattr(&port).unwrap();
    // A child would inherit it if the tests were run with the signal ignored, but it does not inherit a handler.
    signal_hook::flag::register(signal_hook::consts::SIGHUP, std::sync::Arc::default()).unwrap();
    let running = folder.listen(&format!("capture {} --baud 1200", pty.path));
    rustix::process::kill_process(rustix::process::Pid::from_child(&running.child), rustix::process::Signal::HUP)
        .unwrap();
    running.finish().succeeded();
    let after = tcgetattr(&port).unwrap();
    assert_eq!((after.input_speed(), after.input_modes), (before.input_speed(), before.input_modes));
    assert_eq!(after.local_modes, before.local_modes - LocalModes::ECHO);
}
