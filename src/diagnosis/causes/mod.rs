//! The causes, a file for each family.

mod line;
mod ring;
mod senders;
mod settings;
mod slaves;
mod talkers;
mod tap;

use super::case::{Case, Diagnosis};
use super::summary::Summary;
use crate::transaction::Turns;

/// The likeliest first. A healthy bus has none.
pub fn diagnose(summary: &Summary) -> Vec<Diagnosis> {
    // Causes with a mark of their own come first, and those that almost any damage fits come last.
    let causes = [
        settings::unreadable_line,
        settings::wrong_parity,
        tap::echo,
        senders::wrong_check_method,
        senders::driver_released_early,
        slaves::address_scan,
        tap::one_direction,
        settings::second_protocol,
        settings::lookalike,
        talkers::duplicate_address,
        line::plainly_floating,
        talkers::two_masters,
        slaves::late_replies,
        tap::lossy_tap,
        slaves::dead,
        line::missing_bias,
        line::missing_termination,
        slaves::refusals,
        slaves::intermittent,
        senders::broken_rules,
    ];
    let on_a_network = [
        tap::cut_on_a_network,
        slaves::address_scan,
        tap::one_direction,
        slaves::late_replies,
        slaves::dead,
        slaves::refusals,
        slaves::intermittent,
        senders::broken_rules,
    ];
    // Several masters are no fault here, and a frame need not be owed a reply.
    let among_peers = [
        settings::unreadable_line,
        settings::wrong_parity,
        tap::echo,
        senders::wrong_check_method,
        ring::twin_masters,
        senders::driver_released_early,
        settings::second_protocol,
        settings::lookalike,
        talkers::duplicate_address,
        line::plainly_floating,
        slaves::late_replies,
        tap::lossy_tap,
        slaves::dead,
        line::missing_bias,
        line::missing_termination,
        ring::lost_token,
        slaves::refusals,
        slaves::intermittent,
        senders::broken_rules,
        ring::absent_masters,
    ];
    let order: &[fn(&mut Case)] = match summary.turns {
        _ if summary.is_networked => &on_a_network,
        Turns::Polled => &causes,
        Turns::Token | Turns::Free => &among_peers,
    };
    let mut case = Case::new(summary);
    order.iter().for_each(|consider| consider(&mut case));
    case.close()
}
