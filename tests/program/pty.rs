//! A pseudo-terminal, which stands in for a serial adapter.

use std::fs::File;
use std::io::Write;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

/// Dropping it is unplugging the adapter.
pub struct Pty {
    /// The bus's side.
    pub bus: File,
    /// The port that a program opens.
    pub path: String,
}

impl Pty {
    pub fn new() -> Self {
        #[cfg(target_os = "linux")]
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        #[cfg(not(target_os = "linux"))]
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY;
        let bus = openpt(flags).unwrap();
        grantpt(&bus).unwrap();
        unlockpt(&bus).unwrap();
        Pty { path: ptsname(&bus, Vec::new()).unwrap().into_string().unwrap(), bus: bus.into() }
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.bus.write_all(bytes).unwrap();
    }
}
