//! The link types that carry serial bytes.

pub const USER0: u32 = 147;

pub const USER15: u32 = 162;

pub const BACNET_MSTP: u32 = 165;
pub const RTAC_SERIAL: u32 = 250;

pub const UPPER_PDU: u32 = 252;
