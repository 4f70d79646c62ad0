//! The decoder, the judge and a filter together: the one path from events to finished transactions.

use std::sync::Arc;

use anyhow::Result;

use crate::context::Context;
use crate::decode::Decoder;
use crate::filter::Filter;
use crate::rules::Judge;
use crate::transaction::Transaction;
use crate::wire::Event;

/// Takes the results of an analysis. An error stops it.
pub trait Consumer {
    fn transaction(&mut self, transaction: &Transaction) -> Result<()>;

    /// Sees each event after the transactions that it ended.
    fn event(&mut self, _event: &Event) -> Result<()> {
        Ok(())
    }
}

impl<F: FnMut(&Transaction)> Consumer for F {
    fn transaction(&mut self, transaction: &Transaction) -> Result<()> {
        self(transaction);
        Ok(())
    }
}

pub struct Analyzer {
    context: Arc<Context>,
    decoder: Decoder,
    judge: Judge,
    filter: Option<Filter>,
}

impl Analyzer {
    pub fn new(context: &Arc<Context>, filter: Option<Filter>) -> Self {
        let decoder = Decoder::new(&context.registry, &context.protocols, context.longest_timeout());
        Analyzer { context: context.clone(), decoder, judge: Judge::new(context.clone()), filter }
    }

    pub fn event(&mut self, event: &Event, consumer: &mut (impl Consumer + ?Sized)) -> Result<()> {
        self.decoder.event(event);
        self.pass_on(consumer)?;
        consumer.event(event)
    }

    /// The capture has ended: whatever is still open becomes a transaction.
    pub fn finish(&mut self, consumer: &mut (impl Consumer + ?Sized)) -> Result<()> {
        self.decoder.finish();
        self.pass_on(consumer)
    }

    /// The protocols that have been chosen or detected so far.
    pub fn protocols(&self) -> &[crate::transaction::ProtocolId] {
        self.decoder.protocols()
    }

    fn pass_on(&mut self, consumer: &mut (impl Consumer + ?Sized)) -> Result<()> {
        let finished = self.decoder.finished();
        let passed = finished.iter_mut().try_for_each(|transaction| {
            self.judge.judge(transaction);
            let wanted = self.filter.as_ref().is_none_or(|filter| filter.passes(transaction, &self.context));
            if wanted { consumer.transaction(transaction) } else { Ok(()) }
        });
        finished.clear();
        passed
    }
}
