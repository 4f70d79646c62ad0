//! Bytes that make no frames: the tap is set up wrongly, or the bus speaks something else.

use crate::diagnosis::case::{Case, Cause, Certainty, percent, share};
use crate::diagnosis::mishearing::{self, Mishearing};
use crate::diagnosis::symptoms::Sign;
use crate::wire::Mode;
use crate::wire::text::counted;

const FIND_SETTINGS: &str = "Capture with --baud auto, or read the speed and parity off the master.";
const DESCRIBE: &str =
    "Let `bustap learn` work out its framing and checksum. If --protocol was given, leave that out first.";
const UNKNOWN: &str = "the bus speaks a protocol that bustap does not know";

/// Most of what was heard is in no frame, so nothing else can be said.
pub fn unreadable_line(case: &mut Case) {
    let (summary, line) = (case.summary, &case.summary.line);
    let is_floating =
        case.count(|symptom| symptom.sign == Sign::Glitch) > case.count(|symptom| symptom.sign == Sign::Garbage);
    if line.noise_bytes < 12 || share(line.noise_bytes, summary.bytes) < 0.7 || is_floating && line.intact > 0 {
        return;
    }
    let unframed =
        format!("{} of {} are in no frame", percent(line.noise_bytes, summary.bytes), counted(summary.bytes, "byte"));
    let speed_is_right = match () {
        () if line.intact > 0 => Some("the others are intact frames"),
        () if summary.logs_sending => Some("the log has them as they were sent"),
        () if summary.setup.is_measured => Some("the speed was measured on the signal"),
        () => None,
    };
    let mode = summary.setup.line.map_or(Mode::PLAIN, |line| line.mode);
    let mut fits = mishearing::fits(&line.noise, mode);
    let is_suspect = fits.iter().any(|(way, fit)| *way != Mishearing::None && fits[0].1 - fit < mishearing::MARGIN);
    // Regular polls that are misheard can pass for frames with a checksum too, so that is no more than a hint.
    let has_checksum = speed_is_right.is_none() && is_suspect && line.has_checksum();
    let speed_is_right = speed_is_right.or(has_checksum.then_some("they seem to come in frames with a checksum"));
    fits.retain(|(way, _)| {
        speed_is_right.is_none() || *way == Mishearing::None || *way == Mishearing::Format && line.marked > 0
    });
    let best = fits.first().map_or(0.0, |(_, fit)| *fit);
    fits.retain(|(_, fit)| best - fit < mishearing::MARGIN);
    let errors = match line.marked {
        0 => "No errors were reported, but not every adapter reports them.".to_owned(),
        marked => format!("{} have parity or framing errors.", percent(marked, line.noise_bytes)),
    };
    let certainty = Certainty::likely_if(fits.len() == 1 && !has_checksum);
    for (way, _) in fits {
        let (cause, claim, likeness, remedy) = match way {
            Mishearing::None => {
                let reason =
                    speed_is_right.unwrap_or("they look like a device's own bytes, not like a receiver's garbage");
                let certainty = if line.is_regular() && line.noise.variety() >= 20 || speed_is_right.is_some() {
                    certainty
                } else {
                    Certainty::Possible
                };
                case.find(Cause::UnknownProtocol, certainty, None, UNKNOWN)
                    .explaining(|_| true)
                    .state(format!("{unframed}, but {reason}."), DESCRIBE);
                continue;
            }
            Mishearing::Speed => {
                (Cause::WrongSpeed, "the tap's speed is not the bus's", "at another speed", FIND_SETTINGS)
            }
            Mishearing::Format => {
                (Cause::WrongParity, "the tap's parity is not the bus's", "in another character format", FIND_SETTINGS)
            }
            Mishearing::Inverted => (
                Cause::SwappedWires,
                "A and B are swapped",
                "upside down",
                "Exchange A and B at the tap. Makers disagree on which is which.",
            ),
        };
        let evidence = format!("{unframed}, and they look like what a receiver makes of a signal {likeness}. {errors}");
        case.find(cause, certainty, None, claim).explaining(|_| true).state(evidence, remedy);
    }
}

/// No line damages nearly every frame and leaves their shapes.
pub fn lookalike(case: &mut Case) {
    let (intact, garbled) =
        (case.summary.line.intact, case.count(|symptom| symptom.is_damage() || symptom.sign == Sign::Garbage));
    if intact * 10 < garbled && garbled >= 20 {
        let evidence = format!("Some bytes look like frames, but only {} came intact.", counted(intact, "frame"));
        case.find(
            Cause::UnknownProtocol,
            Certainty::Possible,
            None,
            "the bus speaks a protocol that only resembles a known one",
        )
        .explaining(|_| true)
        .state(evidence, DESCRIBE);
    }
}

/// Frames come through, so the speed is right.
pub fn wrong_parity(case: &mut Case) {
    let (line, bytes) = (&case.summary.line, case.summary.bytes);
    if case.has(Cause::WrongParity) {
        return;
    }
    let claim = "the tap's parity is not the bus's";
    if line.verified_marked >= 3 && share(line.verified_marked, line.verified) > 0.5
        || line.intact > 0 && share(line.all_marked, bytes) > 0.3 && share(line.verified_marked, line.verified) > 0.2
    {
        let evidence = format!(
            "{} of the bytes have parity or framing errors, though frames come through.",
            percent(line.all_marked, bytes)
        );
        case.find(Cause::WrongParity, Certainty::Likely, None, claim)
            .explaining(|_| true)
            .state(evidence, "Capture with --baud auto, or give the bus's --mode.");
    } else if let Some((parity, count)) =
        line.parity_in_bit_7.filter(|(_, count)| *count >= 2 && share(*count, line.verified) > 0.3)
    {
        let mode = Mode::new(7, parity);
        let evidence =
            format!("Bit 7 holds the parity in {}. They were decoded all the same.", counted(count, "frame"));
        case.find(
            Cause::WrongParity,
            Certainty::Proved,
            None,
            &format!("the tap has 8 data bits, and the bus is {mode}"),
        )
        .state(evidence, &format!("Capture with --mode {mode}."));
    }
}

/// Damage is never the same twice, so bytes between the frames that keep one shape are someone's traffic.
pub fn second_protocol(case: &mut Case) {
    let foreign = case.count(|symptom| symptom.sign == Sign::Garbage);
    if foreign >= 3
        && case.summary.line.is_regular()
        && foreign
            > case.count(|symptom| symptom.is_upset() && symptom.sign != Sign::Garbage || symptom.sign == Sign::Glitch)
                * 10
    {
        let evidence = format!("{} between the frames begin alike, and fit no protocol.", counted(foreign, "burst"));
        case.find(
            Cause::UnknownProtocol,
            Certainty::Likely,
            None,
            "a protocol that bustap does not know shares the bus",
        )
        .imitable_if(true)
        .explaining(|symptom| matches!(symptom.sign, Sign::Garbage | Sign::Fragment))
        .state(evidence, DESCRIBE);
    }
}
