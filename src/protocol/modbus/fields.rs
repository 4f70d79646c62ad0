//! Labels for the bytes of a Modbus message.

use super::EXCEPTION;
use super::names::{diagnostic_name, exception_name, function_name, object_name};
use super::shape::{DEVICE_IDENTIFICATION, word};
use crate::protocol::{Field, Labeller, big_endian};
use crate::transaction::Role;

pub fn label(role: Role, message: &[u8]) -> Vec<Field> {
    let mut frame = Labeller::new(message);
    let function = message.get(1).copied().unwrap_or(0);
    frame.number("Address", 1).take("Function", 1, |_| {
        let kind = if function > EXCEPTION { "exception to " } else { "" };
        format!("{function} ({kind}{})", function_name(function & !EXCEPTION))
    });
    let request = role == Role::Request;
    match (request, function) {
        (true, 1..=4) | (false, 15 | 16) => block(&mut frame, "Starting address"),
        (false, 1 | 2) => bits(frame.number("Byte count", 1)),
        (false, 3 | 4 | 23) => registers(frame.number("Byte count", 1)),
        (_, 5) => _ = frame.number("Coil", 2).hex("Value", 2),
        (_, 6) => _ = frame.number("Register", 2).number("Value", 2),
        (false, 7) => _ = frame.hex("Status", 1),
        (_, 8) => {
            let sub_function = word(message, 2).unwrap_or(0);
            frame.take("Sub-function", 2, |_| format!("{sub_function} ({})", diagnostic_name(sub_function)));
        }
        (false, 11) => _ = frame.hex("Status", 2).number("Event count", 2),
        (false, 12) => {
            _ = frame.number("Byte count", 1).hex("Status", 2).number("Event count", 2).number("Message count", 2)
        }
        (true, 15 | 16 | 23) => {
            if function == 23 {
                block(&mut frame, "Read starting address");
            }
            block(&mut frame, "Write starting address");
            frame.number("Byte count", 1);
            if function == 15 { bits(&mut frame) } else { registers(&mut frame) }
        }
        (false, 17 | 20) => _ = frame.number("Byte count", 1),
        (true, 20) | (_, 21) => {
            frame.number("Byte count", 1);
            while let Some(count) = word(frame.rest(), 5) {
                frame.number("Reference type", 1).number("File", 2).number("Record", 2).number("Record length", 2);
                frame.hex("Record data", if function == 21 { usize::from(count) * 2 } else { 0 });
            }
        }
        (_, 22) => _ = frame.number("Register", 2).hex("AND mask", 2).hex("OR mask", 2),
        (true, 24) => _ = frame.number("FIFO address", 2),
        (false, 24) => registers(frame.number("Byte count", 2).number("FIFO count", 2)),
        (_, 43) if message.get(2) == Some(&DEVICE_IDENTIFICATION) => identification(&mut frame, request),
        _ if function > EXCEPTION => {
            frame.take("Exception", 1, |code| format!("{} ({})", code[0], exception_name(code[0])));
        }
        _ => {}
    }
    frame.hex("Data", frame.rest().len()).finish()
}

fn block(frame: &mut Labeller, name: &str) {
    frame.number(name, 2).number("Quantity", 2);
}

fn registers(frame: &mut Labeller) {
    for index in 0..frame.rest().len() / 2 {
        frame.take(&format!("Register +{index}"), 2, |pair| format!("{0} (0x{0:04X})", big_endian(pair)));
    }
}

fn bits(frame: &mut Labeller) {
    for first in (0..frame.rest().len() * 8).step_by(8) {
        frame.take(&format!("Bits +{first} to +{}", first + 7), 1, |byte| format!("{:08b}", byte[0].reverse_bits()));
    }
}

fn identification(frame: &mut Labeller, request: bool) {
    frame.number("Interface type", 1).number("Read code", 1);
    if request {
        frame.number("Object", 1);
        return;
    }
    frame.hex("Conformity", 1).hex("More follows", 1).number("Next object", 1).number("Objects", 1);
    while let [object, len, ..] = *frame.rest() {
        frame.number("Object", 1).number("Length", 1).text(&object_name(object), len.into());
    }
}
