//! What goes wrong where masters pass a token.

use crate::diagnosis::case::{Case, Cause, Certainty, percent, share};
use crate::diagnosis::symptoms::{Sign, Symptom};
use crate::wire::text::counted;

/// Both take the token, so what follows it is garbled, or one of them speaks when it has gone on.
pub fn twin_masters(case: &mut Case) {
    let summary = case.summary;
    let is_garbled = |symptom: &Symptom| symptom.is_damage() || matches!(symptom.sign, Sign::Garbage | Sign::Fragment);
    for (address, node) in summary.units().filter(|(_, node)| node.tokens > 0) {
        let garbled = case.count(|symptom| is_garbled(symptom) && symptom.is_of(address));
        let elsewhere = case.count(is_garbled) - garbled;
        let out_of_turn = case.count(|symptom| symptom.sign == Sign::OutOfTurn && symptom.is_of(address));
        let collides = garbled >= 3 && share(garbled, node.tokens) >= 0.1 && garbled > elsewhere * 4;
        // A tap that misses tokens makes every node seem to speak out of turn.
        let interrupts =
            out_of_turn >= 3 && out_of_turn * 5 >= case.count(|symptom| symptom.sign == Sign::OutOfTurn) * 4;
        let evidence = match (collides, interrupts) {
            (true, _) => format!(
                "What follows {} of the tokens to it is garbled, and little else is. A failing driver would look the same.",
                percent(garbled.min(node.tokens), node.tokens)
            ),
            (_, true) => format!("It spoke {} while another node held the token.", counted(out_of_turn, "time")),
            _ => continue,
        };
        case.find(
            Cause::DuplicateAddress,
            Certainty::Likely,
            Some(address),
            &format!("two nodes have address {address}"),
        )
        .explaining(|symptom| {
            symptom.is_of(address) && (symptom.is_upset() || matches!(symptom.sign, Sign::OutOfTurn | Sign::Glitch))
        })
        .explaining_up_to((garbled + out_of_turn) * 2, |symptom| {
            matches!(symptom.sign, Sign::TokenDropped | Sign::OutOfTurn)
        })
        .state(
            evidence,
            "Unplug the node that should have this address; if the token is still taken, the other is there.",
        );
    }
}

pub fn lost_token(case: &mut Case) {
    for (address, _) in case.summary.units() {
        let is_it = |symptom: &Symptom| symptom.sign == Sign::TokenDropped && symptom.is_of(address);
        let dropped = case.tally(is_it);
        if dropped.count == 0 {
            continue;
        }
        // A token that the line garbles for the node may still reach the tap whole.
        let certainty =
            Certainty::likely_if(dropped.count > case.garbled() && (dropped.count > 1 || case.garbled() == 0));
        let evidence = format!("{}. {}{}", counted(dropped.count, "time"), dropped.example, case.when(&dropped));
        case.find(Cause::LostToken, certainty, Some(address), &format!("node {address} drops the token"))
            .explaining(is_it)
            .state(evidence, "Check that node's power and wiring, and whether it restarts or is overloaded.");
    }
}

pub fn absent_masters(case: &mut Case) {
    let (summary, routine) = (case.summary, &case.summary.routine);
    let highest = summary.units().filter(|(_, node)| node.tokens > 0).map(|(address, _)| address).max();
    let (Some(duration), Some(searched)) = (summary.duration(), &routine.highest_searched) else { return };
    let lost = routine.lost_to_searches;
    // A lone master has nothing else to do, and a gap below the highest master cannot be closed by a setting.
    let Some(highest) = highest.filter(|highest| searched > *highest && routine.searches >= 10 && lost * 5 >= duration)
    else {
        return;
    };
    let evidence = format!(
        "{lost} of {duration} ({}) went on calling vacant addresses, up to {searched}. The highest master is {highest}.",
        percent(lost.0 as u64, duration.0 as u64)
    );
    let remedy = format!(
        "If the bus is too slow, set the highest master address (Max_Master, or HSA) to {highest} in every master. Raise it again before adding one."
    );
    case.find(Cause::AbsentMasters, Certainty::Proved, None, "much time goes on polling for absent masters")
        .state(evidence, &remedy);
}
