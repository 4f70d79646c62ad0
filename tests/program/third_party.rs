//! Other people's masters and slaves talk over pseudo-terminals while the program listens on a third.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use rmodbus::client::ModbusRequest;
use rmodbus::server::ModbusFrame;
use rmodbus::server::storage::ModbusStorageSmall;
use rmodbus::{ModbusProto, guess_request_frame_len, guess_response_frame_len};
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
use serde_json::Value;
use x328_proto::node::{Node, NodeState};

use crate::pty::Pty;
use crate::run::{Folder, bytes_of, rules_of, values_of};

fn open_raw(pty: &Pty) -> File {
    let port = File::options().read(true).write(true).open(&pty.path).unwrap();
    let mut settings = tcgetattr(&port).unwrap();
    settings.make_raw();
    tcsetattr(&port, OptionalActions::Now, &settings).unwrap();
    port
}

/// Runs both ends on one bus, and returns what the tap made of it, having checked that it heard all and sent nothing.
fn tapped(master: impl FnOnce(File), slave: impl FnOnce(File) + Send + 'static) -> Vec<Value> {
    let (folder, tap, ends) = (Folder::new(), Pty::new(), [Pty::new(), Pty::new()]);
    let running = folder.listen(&format!("capture {} -w bus.pcapng", tap.path));
    let [masters_port, slaves_port] = ends.each_ref().map(open_raw);
    let sent = Arc::new(Mutex::new(Vec::<u8>::new()));
    for (from, to) in [(0, 1), (1, 0)] {
        let [mut from, mut to, mut tap] = [&ends[from], &ends[to], &tap].map(|pty| pty.bus.try_clone().unwrap());
        let sent = sent.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 256];
            while let Ok(count @ 1..) = from.read(&mut buffer) {
                sent.lock().unwrap().extend(&buffer[..count]);
                tap.write_all(&buffer[..count]).and_then(|()| to.write_all(&buffer[..count])).unwrap();
            }
        });
    }
    std::thread::spawn(|| slave(slaves_port));
    master(masters_port);

    let transactions = running.interrupt().succeeded().transactions();
    assert_eq!(rustix::io::ioctl_fionread(&tap.bus).unwrap(), 0, "the tap sent something");
    assert_eq!(bytes_of(&transactions), *sent.lock().unwrap());
    assert_eq!(folder.decode("bus.pcapng"), transactions, "the recording differs from the live run");
    transactions
}

/// Reads `least` bytes, and then as many more as they announce.
fn read_frame(port: &mut File, least: usize, length: impl Fn(&[u8]) -> u8) -> std::io::Result<Vec<u8>> {
    let mut frame = vec![0; least];
    port.read_exact(&mut frame)?;
    frame.resize(length(&frame).into(), 0);
    port.read_exact(&mut frame[least..]).map(|()| frame)
}

#[test]
fn an_rmodbus_master_and_slave_are_decoded() {
    let slave = |mut port: File| {
        let mut storage = ModbusStorageSmall::new();
        let length = |start: &[u8]| guess_request_frame_len(start, ModbusProto::Rtu).unwrap();
        while let Ok(request) = read_frame(&mut port, 7, length) {
            let mut reply = Vec::new();
            let mut frame = ModbusFrame::new(17, &request, ModbusProto::Rtu, &mut reply);
            frame.parse().unwrap();
            if frame.readonly { frame.process_read(&storage) } else { frame.process_write(&mut storage) }.unwrap();
            frame.finalize_response().unwrap();
            port.write_all(&reply).unwrap();
        }
    };
    let master = |mut port: File| {
        for step in 0..9 {
            let (mut client, mut request) = (ModbusRequest::new(17, ModbusProto::Rtu), Vec::new());
            match step {
                0 => client.generate_set_holding(3, 1234, &mut request),
                1 => client.generate_set_holdings_bulk(4, &[5, 65535], &mut request),
                2 => client.generate_get_holdings(3, 3, &mut request),
                3 => client.generate_set_coil(1, true, &mut request),
                4 => client.generate_set_coils_bulk(2, &[false, true], &mut request),
                5 => client.generate_get_coils(1, 3, &mut request),
                6 => client.generate_get_inputs(9, 1, &mut request),
                7 => client.generate_get_discretes(8, 1, &mut request),
                _ => client.generate_get_holdings(60000, 1, &mut request),
            }
            .unwrap();
            port.write_all(&request).unwrap();
            let reply = read_frame(&mut port, 3, |start| guess_response_frame_len(start, ModbusProto::Rtu).unwrap());
            assert_eq!(client.parse_ok(&reply.unwrap()).is_ok(), step < 8);
        }
    };
    let transactions = tapped(master, slave);
    assert_eq!(transactions.len(), 9);
    assert!(transactions.iter().all(|each| each["protocol"] == "modbus-rtu" && each["address"] == "17"));
    let (holdings, coils) = ("holding:3=1234 holding:4=5 holding:5=65535", "coil:1=1 coil:2=0 coil:3=1");
    assert_eq!(
        values_of(&transactions).join(" "),
        format!("{holdings} {holdings} {coils} {coils} input:9=0 discrete:8=0")
    );
    assert_eq!(rules_of(&transactions), ["rejected"]);
}

#[test]
fn an_x328_proto_master_and_node_are_decoded() {
    let slave = |mut port: File| {
        let (mut node, mut stored) = (Node::new(x328_proto::addr(43)), 7u16.into());
        let mut token = node.reset();
        loop {
            token = match node.state(token) {
                NodeState::ReceiveData(receiver) => {
                    let mut buffer = [0; 64];
                    let Ok(count @ 1..) = port.read(&mut buffer) else { return };
                    receiver.receive_data(&buffer[..count])
                }
                NodeState::SendData(sender) => {
                    port.write_all(sender.send_data()).unwrap();
                    sender.data_sent()
                }
                NodeState::ReadParameter(read) if read.parameter() == 99 => read.send_invalid_parameter(),
                NodeState::ReadParameter(read) => read.send_reply_ok(stored),
                NodeState::WriteParameter(write) if write.parameter() == 99 => write.write_error(),
                NodeState::WriteParameter(write) => {
                    stored = write.value();
                    write.write_ok()
                }
            };
        }
    };
    let master = |port: File| {
        let mut master = x328_proto::master::io::Master::new(port);
        assert_eq!(*master.read_parameter(43, 1234).unwrap(), 7);
        master.write_parameter(43, 1234, -250).unwrap();
        assert_eq!(*master.read_parameter(43, 1234).unwrap(), -250);
        master.write_parameter(43, 99, 1).unwrap_err();
        master.read_parameter(43, 99).unwrap_err();
        for parameter in [20, 21, 22] {
            master.read_parameter_again(43, parameter).unwrap();
        }
    };
    let transactions = tapped(master, slave);
    assert_eq!(transactions.len(), 8);
    assert!(transactions.iter().all(|each| each["protocol"] == "ei-bisynch" && each["address"] == "43"));
    assert_eq!(values_of(&transactions).join(" "), "1234=7 1234=-250 1234=-250 0099=1 0020=-250 0021=-250 0022=-250");
    assert_eq!(rules_of(&transactions), ["rejected", "rejected"]);
}
