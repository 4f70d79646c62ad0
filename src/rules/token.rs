//! Who holds the token, on a bus where masters take turns by one.

use crate::transaction::{Address, Blame, Outcome, Role, Routine, Rule, Transaction};
use crate::wire::Nanos;

/// A node that searches after less silence than this has not waited for a lost token.
const SHORTEST_LOSS: Nanos = Nanos::millis(100);

#[derive(Default)]
pub struct Ring {
    holder: Option<Address>,
    /// Who passed it to the holder, until that has spoken.
    passer: Option<Address>,
    /// The node that last ignored the token, while the passer goes on trying.
    ignorer: Option<Address>,
    /// The last request that got no reply: who was asked, and by whom.
    unanswered: Option<(Address, Address)>,
    quiet_since: Nanos,
    /// A master's own log has no tokens.
    has_heard_token: bool,
}

impl Ring {
    pub fn check(&mut self, transaction: &mut Transaction) {
        let is_garbled = transaction.frames.is_empty()
            || transaction.frames.iter().any(|frame| !frame.is_intact() && frame.bytes.len() > 2);
        let begins = transaction.frames.first().is_some_and(|frame| frame.is_intact() && frame.role != Role::Response);
        if let Some(speaker) =
            transaction.meaning.asker.clone().filter(|_| begins && !transaction.pairing.order_unknown)
        {
            self.hear(speaker, transaction);
        }
        self.quiet_since = transaction.end();
        // What was garbled or missed may have been a token.
        if is_garbled {
            *self = Ring::default();
        }
    }

    fn hear(&mut self, speaker: Address, transaction: &mut Transaction) {
        let (meaning, audit) = (&transaction.meaning, &mut transaction.audit);
        let is_token = meaning.routine == Some(Routine::Token);
        let silence = transaction.setup.has_intervals().then(|| transaction.time - self.quiet_since);
        let claims = is_token && meaning.address.as_ref() == Some(&speaker)
            || meaning.routine == Some(Routine::Search) && silence.is_none_or(|silence| silence > SHORTEST_LOSS);
        let is_late = self
            .unanswered
            .as_ref()
            .is_some_and(|(asked, asker)| *asked == speaker && meaning.address.as_ref() == Some(asker));
        self.has_heard_token |= is_token;
        match (&self.holder, self.passer.take()) {
            (None, _) => {}
            _ if !self.has_heard_token => {}
            (Some(holder), passer) if *holder == speaker => {
                [Rule::TokenLost, Rule::OutOfTurn].into_iter().for_each(|rule| audit.pass(rule, Blame::Line));
                if passer.is_some() {
                    audit.pass(Rule::TokenNotUsed, Blame::Master);
                    self.ignorer = None;
                }
            }
            (Some(holder), Some(passer)) if passer == speaker => {
                if self.ignorer.replace(holder.clone()).as_ref() != Some(holder) {
                    audit.fail(
                        Rule::TokenNotUsed,
                        Blame::Master,
                        format!("Node {holder} did not use the token that node {speaker} passed to it."),
                    );
                }
            }
            (_, passer) if is_late && !is_token => {
                audit.fail(
                    Rule::LateResponse,
                    Blame::Slave,
                    format!("Node {speaker} answered only after the node that asked had gone on."),
                );
                (self.unanswered, self.passer) = (None, passer);
                return;
            }
            (Some(holder), _) if claims => {
                let after = silence.map_or(String::new(), |silence| format!(" after {silence} of silence"));
                audit.fail(
                    Rule::TokenLost,
                    Blame::Line,
                    format!("The token was lost with node {holder}, and node {speaker} made a new one{after}."),
                );
            }
            (Some(holder), _) => {
                let message = format!(
                    "Node {speaker} spoke while node {holder} held the token. There are two tokens, or the tap missed one being passed."
                );
                audit.fail(Rule::OutOfTurn, Blame::Line, message);
            }
        }
        if transaction.outcome == Outcome::Unanswered {
            self.unanswered = meaning.address.clone().map(|asked| (asked, speaker.clone()));
        }
        (self.holder, self.passer) =
            if is_token { (meaning.address.clone(), Some(speaker)) } else { (Some(speaker), None) };
    }
}
