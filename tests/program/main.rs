//! Tests that run the real program.

mod commands;
#[cfg(unix)]
mod live;
#[cfg(unix)]
mod pty;
#[cfg_attr(windows, expect(dead_code))]
mod run;
mod stored;
#[cfg(unix)]
mod third_party;
#[cfg(unix)]
mod unattended;
#[cfg(unix)]
mod wireshark;
