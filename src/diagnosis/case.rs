//! A diagnosis in the making: the symptoms that no cause has claimed yet, and the causes found.

use serde::Serialize;

use super::summary::Summary;
use super::symptoms::{Moment, Sign, Symptom, Tally};
use crate::transaction::Address;
use crate::wire::Timing;
use crate::wire::text::counted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display, strum::VariantArray)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Cause {
    WrongSpeed,
    WrongParity,
    SwappedWires,
    UnknownProtocol,
    MissingBias,
    MissingTermination,
    DriverReleasedEarly,
    DuplicateAddress,
    TwoMasters,
    DeadSlave,
    SlowSlave,
    IntermittentSlave,
    BusySlave,
    TimeoutTooShort,
    AddressScan,
    AdapterEcho,
    OneDirection,
    LossyTap,
    WrongCheckMethod,
    RefusedRequests,
    BrokenRule,
    LostToken,
    AbsentMasters,
}

impl Cause {
    /// Whether it garbles frames or puts the master out of step, and so brings symptoms of every kind.
    fn is_disturbing(self) -> bool {
        use Cause::*;
        matches!(
            self,
            MissingBias
                | MissingTermination
                | DuplicateAddress
                | TwoMasters
                | SlowSlave
                | TimeoutTooShort
                | AdapterEcho
                | LossyTap
                | DriverReleasedEarly
                | WrongCheckMethod
                | AddressScan
        )
    }

    fn is_imitable(self) -> bool {
        use Cause::*;
        matches!(
            self,
            MissingBias
                | MissingTermination
                | DuplicateAddress
                | TwoMasters
                | SlowSlave
                | TimeoutTooShort
                | LossyTap
                | IntermittentSlave
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Certainty {
    Possible,
    Likely,
    /// Nothing else fits the capture. A tap sees no voltages, so an electrical cause never is.
    Proved,
}

impl Certainty {
    pub(super) fn likely_if(is_likely: bool) -> Self {
        if is_likely { Certainty::Likely } else { Certainty::Possible }
    }

    pub(super) fn proved_if(self, is_proved: bool) -> Self {
        if is_proved { Certainty::Proved } else { self }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Diagnosis {
    pub cause: Cause,
    pub certainty: Certainty,
    pub address: Option<Address>,
    pub title: String,
    pub evidence: String,
    #[serde(rename = "try")]
    pub remedy: String,
    /// How many symptoms it explains.
    #[serde(skip)]
    explains: u64,
    /// A disturbance of the line with another cause can look like it.
    #[serde(skip)]
    is_imitable: bool,
}

pub struct Case<'a> {
    pub summary: &'a Summary,
    open: Vec<(&'a Symptom, &'a Tally)>,
    found: Vec<Diagnosis>,
}

pub fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub fn percent(part: u64, whole: u64) -> String {
    format!("{:.0}%", share(part, whole) * 100.0)
}

impl<'a> Case<'a> {
    pub fn new(summary: &'a Summary) -> Self {
        Case { summary, open: summary.symptoms.tallies.iter().collect(), found: Vec::new() }
    }

    /// The unclaimed symptoms.
    pub fn open(&self) -> impl Iterator<Item = (&'a Symptom, &'a Tally)> {
        self.open.iter().copied()
    }

    pub fn count(&self, is: impl Fn(&Symptom) -> bool) -> u64 {
        self.open().filter(|(symptom, _)| is(symptom)).map(|(_, tally)| tally.count).sum()
    }

    /// The unclaimed symptoms of some kinds, as one.
    pub fn tally(&self, is: impl Fn(&Symptom) -> bool) -> Tally {
        let mut all = Tally::default();
        self.open().filter(|(symptom, _)| is(symptom)).for_each(|(_, tally)| all.absorb(tally));
        all
    }

    /// Symptoms of some kinds, whether or not a cause has claimed them.
    pub fn count_all(&self, is: impl Fn(&Symptom) -> bool) -> u64 {
        self.summary.symptoms.tallies.iter().filter(|(symptom, _)| is(symptom)).map(|(_, tally)| tally.count).sum()
    }

    /// How often the line was garbled, whatever has been found to explain it.
    pub fn garbled(&self) -> u64 {
        self.count_all(|symptom| symptom.is_damage() || matches!(symptom.sign, Sign::Garbage | Sign::Glitch))
    }

    /// Whether nearly all wreckage is at or after one unit of several, whose twin or late reply may then be the cause.
    pub fn is_wreckage_local(&self) -> bool {
        let near = |unit| {
            self.count(|symptom| symptom.is_wreckage() && (symptom.is_of(unit) || symptom.after.as_ref() == Some(unit)))
        };
        let wreckage = self.count(Symptom::is_wreckage);
        self.summary.units().count() > 1
            && wreckage >= 10
            && self.summary.units().any(|(unit, _)| near(unit) * 10 >= wreckage * 8)
    }

    /// Sets symptoms aside as no fault.
    pub fn dismiss(&mut self, is: impl Fn(&Symptom) -> bool) {
        self.open.retain(|(symptom, _)| !is(symptom));
    }

    /// Whether a cause has been found that garbles frames or puts the master out of step.
    pub fn is_disturbed(&self) -> bool {
        self.found.iter().any(|found| found.cause.is_disturbing() && found.certainty > Certainty::Possible)
    }

    /// Whether some cause that could make the unit seem silent has been put forward, however unsure.
    pub fn has_rival_for(&self, unit: &Address) -> bool {
        self.found.iter().any(|found| found.cause.is_disturbing() && found.address.as_ref().is_none_or(|at| at == unit))
    }

    pub fn has(&self, cause: Cause) -> bool {
        self.found.iter().any(|found| found.cause == cause && found.certainty > Certainty::Possible)
    }

    /// Adds a cause. `claim` is a sentence that begins in lower case, and is worded to match the certainty at the end.
    pub fn find(
        &mut self,
        cause: Cause,
        certainty: Certainty,
        address: Option<&Address>,
        claim: &str,
    ) -> Statement<'_, 'a> {
        let (title, is_imitable) = (claim.to_owned(), cause.is_imitable());
        let (address, evidence, remedy) = (address.cloned(), String::new(), String::new());
        Statement {
            diagnosis: Diagnosis { cause, certainty, address, title, evidence, remedy, explains: 0, is_imitable },
            case: self,
        }
    }

    /// The unhedged causes first, and of those the one that explains most. What merely breaks a rule comes after them.
    pub fn close(mut self) -> Vec<Diagnosis> {
        let disturbances =
            self.found.iter().filter(|found| found.cause.is_disturbing() && found.certainty > Certainty::Possible);
        let worst = disturbances.map(|found| (found.explains, found.cause)).max();
        for found in &mut self.found {
            // Several slaves may well be late, but hardly ever do two addresses have twins.
            let is_overshadowed = |(explains, cause): (u64, Cause)| {
                found.explains < explains && (cause != found.cause || cause == Cause::DuplicateAddress)
            };
            if found.is_imitable && found.certainty > Certainty::Possible && worst.is_some_and(is_overshadowed) {
                found.certainty = Certainty::Possible;
                found.evidence += " The fault above can also look like this; cure that first.";
            }
            let claim = &found.title;
            found.title = match found.certainty {
                Certainty::Possible => format!("Perhaps {claim}"),
                Certainty::Likely => format!("Most likely, {claim}"),
                Certainty::Proved => {
                    claim.chars().take(1).flat_map(char::to_uppercase).chain(claim.chars().skip(1)).collect()
                }
            };
        }
        self.found.sort_by_key(|found| {
            std::cmp::Reverse((found.certainty > Certainty::Possible, found.cause != Cause::BrokenRule, found.explains))
        });
        self.found
    }

    /// `at 14:02:11 UTC`, `12.4 s into the capture`
    pub fn at(&self, moment: Moment) -> String {
        match (moment, self.summary.origin) {
            (Moment::Byte(offset), _) => format!("at byte {offset}"),
            (Moment::Time(time), None) => format!("{time} into the capture"),
            (Moment::Time(time), Some(origin)) => {
                // A log does not say which zone its clock is in.
                let zone = if self.summary.setup.timing == Timing::Approximate { "" } else { " UTC" };
                format!("at {}{zone}", (origin + time).utc().format("%H:%M:%S"))
            }
        }
    }

    /// A sentence on when some symptoms occurred, unless that is all through the capture.
    pub fn when(&self, tally: &Tally) -> String {
        let Some((first, last)) = tally.span else { return String::new() };
        let slots = self.summary.symptoms.slots() as f64;
        let if_spread_evenly = slots * (1.0 - (-(tally.count as f64) / slots).exp());
        let bursts = (tally.slots & !(tally.slots << 1)).count_ones();
        match bursts {
            _ if first == last => format!(" It happened {}.", self.at(first)),
            _ if f64::from(tally.slots.count_ones()) > if_spread_evenly * 0.4 => String::new(),
            1 => format!(" It began {} and ended {}.", self.at(first), self.at(last)),
            _ => format!(
                " It came in {}, the first {} and the last {}.",
                counted(bursts, "burst"),
                self.at(first),
                self.at(last)
            ),
        }
    }

    /// A sentence on the one request that some symptoms occur at or after, if the unit has others that are spared.
    pub fn occasion(&self, tally: &Tally, has_other_requests: bool) -> String {
        let is_nearly_all = |count: u64| has_other_requests && count >= 3 && count * 10 >= tally.count * 9;
        if is_nearly_all(tally.request.count) {
            format!(" It happens at \"{}\".", tally.request.text)
        } else if is_nearly_all(tally.preceding.count) {
            format!(" It follows \"{}\".", tally.preceding.text)
        } else {
            String::new()
        }
    }
}

/// A cause that is being put into words.
#[must_use]
pub struct Statement<'b, 'a> {
    case: &'b mut Case<'a>,
    diagnosis: Diagnosis,
}

impl Statement<'_, '_> {
    /// Claims symptoms, so that no later cause can rest on them.
    pub fn explaining(mut self, is: impl Fn(&Symptom) -> bool) -> Self {
        self.diagnosis.explains += self.case.count(&is);
        self.case.dismiss(is);
        self
    }

    /// Claims symptoms that the cause brings only now and then, unless they are too many for it.
    pub fn explaining_up_to(self, most: u64, is: impl Fn(&Symptom) -> bool) -> Self {
        if self.case.count(&is) <= most { self.explaining(is) } else { self }
    }

    pub fn imitable_if(mut self, is_imitable: bool) -> Self {
        self.diagnosis.is_imitable = is_imitable;
        self
    }

    pub fn state(self, evidence: String, remedy: &str) {
        self.case.found.push(Diagnosis { evidence, remedy: remedy.to_owned(), ..self.diagnosis });
    }
}
