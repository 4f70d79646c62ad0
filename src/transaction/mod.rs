//! What the decoder makes of a capture: frames, grouped into transactions, with what they mean and what is wrong.

mod access;
mod finding;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

use crate::wire::{Nanos, Setup, Span, Tap, Timing};
pub use access::{Access, Data, Direction, Key, Table};
pub use finding::{Audit, Blame, Finding, Rule, Severity};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, strum::Display, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    Request,
    Response,
    /// Link control from the master that asks for nothing, such as a closing EOT.
    Control,
    Noise,
}

impl Role {
    pub fn sender(self) -> Blame {
        match self {
            Role::Request | Role::Control => Blame::Master,
            Role::Response => Blame::Slave,
            Role::Noise => Blame::Line,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Check {
    Ok,
    Bad,
    /// Well formed, and of a kind that has no checksum.
    None,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub role: Role,
    pub check: Check,
    pub tap: Tap,
    /// How many bytes of the capture belong to earlier frames.
    pub offset: u64,
    pub bytes: Vec<u8>,
    /// Indices of the bytes that came with a parity or framing error.
    pub errors: Vec<usize>,
    pub start: Span,
    pub end: Span,
    /// The silence since the frame before, if that was an intact one of the same protocol.
    pub gap: Option<Span>,
    /// The longest silence between two of its bytes, and the index of the byte that ended it.
    pub pause: (Span, usize),
}

impl Frame {
    pub fn is_intact(&self) -> bool {
        self.role != Role::Noise && self.check != Check::Bad
    }
}

/// A device's address, spelled as its protocol does.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Address(CompactString);

impl Address {
    pub fn new(text: &str) -> Self {
        Address(text.into())
    }

    pub fn decimal(number: u64) -> Self {
        Address::new(itoa::Buffer::new().format(number))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether a user who typed `typed` meant this address: letter case and leading zeros do not matter.
    pub fn is(&self, typed: &str) -> bool {
        self.0.trim_start_matches('0').eq_ignore_ascii_case(typed.trim_start_matches('0'))
    }
}

/// Shorter first, so that numbers sort as numbers.
impl Ord for Address {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        (self.0.len(), &self.0).cmp(&(other.0.len(), &other.0))
    }
}

impl PartialOrd for Address {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.pad(&self.0)
    }
}

/// A protocol's place in the registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ProtocolId(pub usize);

/// A profile's place among those that the user assigned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProfileId(pub usize);

/// How a slave said no.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Refusal {
    pub code: Option<u8>,
    pub reason: String,
    /// The same request would be refused again.
    pub permanent: bool,
}

/// What a protocol reads from the frames of one transaction.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Meaning {
    pub address: Option<Address>,
    pub broadcast: bool,
    /// The numeric function or command, in protocols that have one.
    pub function: Option<u8>,
    pub summary: String,
    pub accesses: Vec<Access>,
    pub refusal: Option<Refusal>,
    /// The master asked for the parameter after this one, without naming it.
    pub scrolled_from: Option<Key>,
    /// The master asked for the last reply again, without repeating its request.
    pub asks_again: bool,
    pub audit: Audit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Answered,
    Unanswered,
    /// A broadcast, or another request that gets no reply.
    NoReplyDue,
    /// No reply was heard, but the capture cannot show that one was owed and withheld.
    Unresolved,
    /// A reply with no request before it.
    ReplyOnly,
    /// Noise, link control, or a mark in the capture.
    Aside,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transaction {
    pub protocol: Option<ProtocolId>,
    /// When its first frame began.
    pub time: Nanos,
    pub setup: Setup,
    pub outcome: Outcome,
    /// The request repeats one that got no usable answer.
    pub retry: bool,
    /// How long the master waited, if it went on before any reply came.
    pub waited: Option<Span>,
    pub profile: Option<ProfileId>,
    pub frames: Vec<Frame>,
    pub meaning: Meaning,
}

impl Transaction {
    pub fn request(&self) -> Option<&Frame> {
        self.frames.iter().find(|frame| frame.role == Role::Request)
    }

    pub fn response(&self) -> Option<&Frame> {
        self.frames.iter().find(|frame| frame.role == Role::Response)
    }

    pub fn end(&self) -> Nanos {
        self.frames.last().map_or(self.time, |frame| frame.end.estimate())
    }

    /// From the end of the request to the start of the reply.
    pub fn response_time(&self) -> Option<Span> {
        let time = self.response()?.start - self.request()?.end;
        (self.setup.timing != Timing::None).then_some(time)
    }

    pub fn findings(&self) -> &[Finding] {
        &self.meaning.audit.findings
    }

    pub fn has(&self, rule: Rule) -> bool {
        self.findings().iter().any(|finding| finding.rule == rule)
    }

    /// The first of the most severe findings.
    pub fn worst(&self) -> Option<&Finding> {
        self.findings().iter().rev().max_by_key(|finding| finding.severity)
    }

    pub fn is_fault(&self) -> bool {
        self.findings().iter().any(|finding| finding.severity > Severity::Note)
    }

    /// Whether the device is known, or entitled, to have acted on the request.
    pub fn took_effect(&self) -> bool {
        match self.outcome {
            Outcome::Answered => self.meaning.refusal.is_none(),
            Outcome::NoReplyDue | Outcome::ReplyOnly => true,
            Outcome::Unanswered | Outcome::Unresolved | Outcome::Aside => false,
        }
    }

    /// A word or two for a status column.
    pub fn status(&self) -> &'static str {
        match (self.worst(), self.outcome) {
            (Some(finding), _) if finding.severity > Severity::Note => finding.rule.into(),
            (_, Outcome::Answered) => "ok",
            (_, Outcome::NoReplyDue) => "sent",
            (_, Outcome::Unanswered | Outcome::Unresolved) => "no reply heard",
            (_, Outcome::ReplyOnly) => "reply only",
            (_, Outcome::Aside) => "",
        }
    }
}
