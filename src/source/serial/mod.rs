//! Serial ports: listing them, opening one for listening only, and finding it again after it was unplugged.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(unix)]
mod marks;
#[cfg(any(not(unix), test))]
mod portable;
#[cfg(unix)]
mod unix;

use std::io;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serialport::{DataBits, FlowControl, SerialPort, SerialPortType, StopBits, UsbPortInfo};

use super::{Port, Reading};
use crate::wire::text::harmless;
use crate::wire::{Line, Nanos, Parity, Timing};
#[cfg(not(unix))]
use portable::Device;
#[cfg(unix)]
use unix::Device;

/// What the kernel may add to an adapter's own delay before a read returns. Longer stalls of our own are measured.
pub const SCHEDULING: Nanos = Nanos::millis(5);

#[derive(Clone, PartialEq)]
pub struct PortInfo {
    pub path: String,
    pub usb: Option<UsbPortInfo>,
}

impl PortInfo {
    /// `FTDI FT232R USB UART`
    pub fn product(&self) -> String {
        let Some(usb) = &self.usb else { return "built-in or virtual port".to_owned() };
        let names: Vec<_> = [&usb.manufacturer, &usb.product].into_iter().flatten().map(String::as_str).collect();
        harmless(&names.join(" ")).into_owned()
    }
}

/// USB adapters first.
pub fn list() -> Vec<PortInfo> {
    // Without libudev, the crate panics where sysfs is not mounted.
    if cfg!(target_os = "linux") && !Path::new("/sys/class/tty").is_dir() {
        return Vec::new();
    }
    let info = |port: serialport::SerialPortInfo| PortInfo {
        path: port.port_name,
        usb: if let SerialPortType::UsbPort(usb) = port.port_type { Some(usb) } else { None },
    };
    let mut ports: Vec<_> = serialport::available_ports().unwrap_or_default().into_iter().map(info).collect();
    #[cfg(target_os = "linux")]
    ports.retain(|port| linux::has_uart(&port.path));
    ports.sort_by_key(|port| (port.usb.is_none(), port.path.len(), port.path.clone()));
    ports
}

fn missing(path: &str) -> anyhow::Error {
    let ports: Vec<_> = list().iter().map(|port| format!("\n  {}  {}", port.path, port.product())).collect();
    match ports.is_empty() {
        true => anyhow!("there is no port {path}, and `bustap ports` finds no other; plug the adapter in"),
        false => anyhow!("there is no port {path}; the ports that exist are:{}", ports.concat()),
    }
}

fn busy(path: &str, user: &str) -> anyhow::Error {
    anyhow!(
        "{path} is busy: it is in use by {user}, and two readers would each get part of the bytes; close that, or use a second adapter"
    )
}

fn untunable(path: &str, line: Line, error: io::Error) -> anyhow::Error {
    anyhow!("{path} cannot be set to {line}: {error}; choose settings that the adapter has")
}

/// The character format. Mark and space are set as odd and even, which a platform may then make constant.
fn configure(port: &mut dyn SerialPort, line: Line) -> io::Result<()> {
    port.set_flow_control(FlowControl::None)?;
    port.set_data_bits(if line.mode.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })?;
    port.set_stop_bits(if line.mode.stop_bits == 2 { StopBits::Two } else { StopBits::One })?;
    port.set_parity(match line.mode.parity {
        Parity::None => serialport::Parity::None,
        Parity::Even | Parity::Space => serialport::Parity::Even,
        Parity::Odd | Parity::Mark => serialport::Parity::Odd,
    })?;
    Ok(())
}

/// Opening a port raises DTR and RTS, and RTS keys some converters onto the bus. A pty has neither line.
fn drop_control_lines(port: &mut dyn SerialPort) {
    let _ = port.write_request_to_send(false);
    let _ = port.write_data_terminal_ready(false);
}

/// For an adapter that does not tell: FTDI's default timer, or the 32 bytes of a CH340's packet.
fn unknown_adapter_latency(line: Line) -> Nanos {
    Nanos::millis(16).max(line.char_time() * 32)
}

pub(super) struct Serial {
    path: String,
    usb: Option<UsbPortInfo>,
    device: Option<Device>,
}

impl Serial {
    pub fn open(path: &str, line: Line) -> Result<Self> {
        let device = Some(Device::open(path, line)?);
        let real = std::fs::canonicalize(path).unwrap_or(path.into());
        let usb = list().into_iter().find(|port| Path::new(&port.path) == real).and_then(|port| port.usb);
        Ok(Serial { path: path.to_owned(), usb, device })
    }

    fn device(&mut self) -> io::Result<&mut Device> {
        Ok(self.device.as_mut().ok_or(io::ErrorKind::NotConnected)?)
    }
}

/// Where an adapter is now. It may come back under another name, and another adapter may take its old one.
fn find_again(path: &str, usb: Option<&UsbPortInfo>, ports: &[PortInfo]) -> Option<String> {
    let Some(usb) = usb else { return Some(path.to_owned()) };
    let identity = |usb: &UsbPortInfo| (usb.vid, usb.pid, usb.serial_number.clone(), usb.interface);
    let twins: Vec<_> = ports.iter().filter(|port| port.usb.as_ref().map(identity) == Some(identity(usb))).collect();
    let real = std::fs::canonicalize(path).unwrap_or(path.into());
    let in_place = twins.iter().find(|port| Path::new(&port.path) == real);
    in_place.or(twins.first().filter(|_| twins.len() == 1)).map(|port| port.path.clone())
}

impl Port for Serial {
    fn read(&mut self, patience: Duration) -> io::Result<Reading> {
        self.device()?.read(patience)
    }

    fn has_speed(&self) -> bool {
        self.device.as_ref().is_some_and(Device::has_speed)
    }

    fn tune(&mut self, line: Line) -> io::Result<()> {
        self.device()?.tune(line)
    }

    fn timing(&self, line: Line) -> Timing {
        let latency = self.device.as_ref().map_or(Nanos::ZERO, |device| device.latency(line)) + SCHEDULING;
        Timing::Buffered(Nanos::millis((latency.as_millis().ceil()) as i64))
    }

    fn reopen(&mut self, line: Line) -> Result<()> {
        self.device = None;
        let path = find_again(&self.path, self.usb.as_ref(), &list()).ok_or_else(|| missing(&self.path))?;
        self.device = Some(Device::open(&path, line)?);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn adapter(path: &str, serial: &str) -> PortInfo {
        let serial_number = Some(serial.to_owned()).filter(|serial| !serial.is_empty());
        PortInfo {
            path: path.to_owned(),
            usb: Some(UsbPortInfo {
                vid: 0x0403,
                pid: 0x6001,
                serial_number,
                manufacturer: None,
                product: None,
                interface: Some(0),
            }),
        }
    }

    #[test]
    fn an_adapter_is_found_by_its_identity_not_its_name() {
        let ours = adapter("usb0", "A1");
        let find = |ports: &[PortInfo]| find_again("usb0", ours.usb.as_ref(), ports);
        assert_eq!(find(&[adapter("usb0", "B2"), adapter("usb1", "A1")]).as_deref(), Some("usb1"));
        assert_eq!(find(&[adapter("usb0", "B2")]), None);
    }

    #[test]
    fn adapters_that_cannot_be_told_apart_are_not_guessed_between() {
        let ours = adapter("usb0", "");
        let find = |ports: &[PortInfo]| find_again("usb0", ours.usb.as_ref(), ports);
        assert_eq!(find(&[adapter("usb1", ""), adapter("usb2", "")]), None);
        assert_eq!(find(&[adapter("usb1", ""), adapter("usb0", "")]).as_deref(), Some("usb0"));
    }
}
