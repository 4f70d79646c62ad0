//! A value's number, whole or not.

use serde::Serialize;
use std::fmt::{self, Write};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Number {
    /// Wide enough for every 64-bit register value, signed or not.
    Whole(i128),
    Real(f64),
}

impl Number {
    pub fn from_f64(number: f64) -> Self {
        if number.fract() == 0.0 && number.abs() < 1e15 { Number::Whole(number as i128) } else { Number::Real(number) }
    }

    /// Appends what `Display` gives, at less cost.
    pub fn push_to(self, out: &mut String) {
        match self {
            Number::Whole(whole) if let Ok(small) = i64::try_from(whole) => *out += itoa::Buffer::new().format(small),
            _ => _ = write!(out, "{self}"),
        }
    }

    pub fn as_f64(self) -> f64 {
        match self {
            Number::Whole(whole) => whole as f64,
            Number::Real(real) => real,
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Number::Whole(whole) => f.write_str(itoa::Buffer::new().format(*whole)),
            Number::Real(real) if *real != 0.0 && !(1e-6..1e15).contains(&real.abs()) => write!(f, "{real:e}"),
            Number::Real(real) => write!(f, "{real}"),
        }
    }
}
