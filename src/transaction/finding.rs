//! Findings, and the record of which rules a transaction put to the test.

use serde::{Deserialize, Serialize};

/// The catalogue in `rules` explains each.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Rule {
    BadCheck,
    Truncated,
    CharError,
    Noise,
    Echo,
    CaptureGap,
    WrongCheckMethod,
    TrailingBytes,
    NoResponse,
    LateResponse,
    SlowResponse,
    Rejected,
    UnsolicitedResponse,
    ResponseMismatch,
    StaleReply,
    BroadcastAnswered,
    GapTooShort,
    GapInFrame,
    BroadcastTurnaround,
    RequestBeforeResponse,
    TimeoutTooShort,
    DamagedReplyNotRetried,
    FutileRetry,
    BadQuantity,
    BadByteCount,
    BadValue,
    BroadcastRead,
    ReservedAddress,
    FrameTooLong,
    MissingEot,
    AddressNotDoubled,
    AckOfBadReply,
    OutOfSequence,
    ScrollOrder,
    WriteReadOnly,
    UnknownParameter,
    UnsupportedFunction,
    NotBroadcastable,
    OutOfRange,
    WriteTooSoon,
    EepromWear,
    IgnoredDecimalPoint,
    TokenNotUsed,
    TokenLost,
    OutOfTurn,
    WrongProtocol,
    WrongLineSettings,
    BadAddress,
}

impl Rule {
    /// A slave cannot hear a master that breaks it.
    pub fn keeps_from_hearing(self) -> bool {
        matches!(self, Rule::WrongProtocol | Rule::WrongLineSettings | Rule::BadAddress)
    }

    pub fn usual_severity(self) -> Severity {
        use Rule::*;
        match self {
            CaptureGap | SlowResponse | BroadcastTurnaround | DamagedReplyNotRetried | FutileRetry => Severity::Note,
            Noise | Echo | TrailingBytes | NoResponse | LateResponse | Rejected | TimeoutTooShort | ReservedAddress
            | ScrollOrder | OutOfRange | WriteTooSoon | EepromWear | IgnoredDecimalPoint | TokenNotUsed | TokenLost
            | OutOfTurn | BadAddress => Severity::Warning,
            _ => Severity::Error,
        }
    }
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Severity {
    Note,
    Warning,
    Error,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Blame {
    Master,
    Slave,
    /// Damage in transit could explain it.
    Line,
}

impl Blame {
    /// As a heading.
    pub fn party(self) -> &'static str {
        match self {
            Blame::Master => "Master",
            Blame::Slave => "Slaves",
            Blame::Line => "Line",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub rule: Rule,
    pub severity: Severity,
    pub blame: Blame,
    pub message: String,
    pub measured: Option<String>,
    pub allowed: Option<String>,
}

impl Finding {
    pub fn label(&self) -> String {
        [self.severity.into(), " ", self.rule.into(), " (", self.blame.into(), "):"].concat()
    }

    pub fn compared(&mut self, measured: impl ToString, allowed: impl ToString) -> &mut Self {
        self.measured = Some(measured.to_string());
        self.allowed = Some(allowed.to_string());
        self
    }
}

/// `error bad-check (line): The reply's checksum ...`
impl std::fmt::Display for Finding {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} {}", self.label(), self.message)
    }
}

/// A bit for each rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RuleSet(u64);

impl RuleSet {
    pub fn insert(&mut self, rule: Rule) {
        self.0 |= 1 << rule as u8;
    }

    pub fn contains(self, rule: Rule) -> bool {
        self.0 >> rule as u8 & 1 == 1
    }

    pub fn union(self, other: RuleSet) -> RuleSet {
        RuleSet(self.0 | other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = Rule> {
        let rests = std::iter::successors(Some(self.0), |bits| Some(bits & bits.wrapping_sub(1)));
        rests.map_while(|bits| <Rule as strum::VariantArray>::VARIANTS.get(bits.trailing_zeros() as usize).copied())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Audit {
    pub findings: Vec<Finding>,
    /// Rules that applied and that the capture could decide, either way, for each `Blame`.
    pub decided: [RuleSet; 3],
    /// Rules that applied, but that the capture could not decide.
    pub undecided: [RuleSet; 3],
}

impl Audit {
    pub fn pass(&mut self, rule: Rule, blame: Blame) {
        self.decided[blame as usize].insert(rule);
    }

    pub fn cannot_tell(&mut self, rule: Rule, blame: Blame) {
        self.undecided[blame as usize].insert(rule);
    }

    pub fn fail(&mut self, rule: Rule, blame: Blame, message: impl Into<String>) -> &mut Finding {
        self.decided[blame as usize].insert(rule);
        let severity = rule.usual_severity();
        self.findings.push_mut(Finding {
            rule,
            severity,
            blame,
            message: message.into(),
            measured: None,
            allowed: None,
        })
    }

    /// Passes or fails the rule; returns the finding if it failed.
    pub fn require(
        &mut self,
        rule: Rule,
        blame: Blame,
        holds: bool,
        message: impl FnOnce() -> String,
    ) -> Option<&mut Finding> {
        self.pass(rule, blame);
        if holds { None } else { Some(self.fail(rule, blame, message())) }
    }
}
