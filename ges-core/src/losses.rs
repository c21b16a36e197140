//! Records which fault lost a synchronous call, for the error of a caller that waits for the call without a timeout.
//!
//! A model with timeouts may lose any number of calls, and a core cannot tell whether a caller on another core still
//! waits. So only the first and the last loss are kept for each caller and method, together with the set of faults of
//! all its losses.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::EntityId;
use crate::id::Ticket;

/// What caused a loss. Checkpoints store this type, so the order of its variants is fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Fault {
    Crash,
    Retirement,
    Partition,
    Link,
    Loss,
    Host,
}

impl Fault {
    const ALL: [Self; 6] = [Self::Crash, Self::Retirement, Self::Partition, Self::Link, Self::Loss, Self::Host];

    fn bit(self) -> u8 {
        1 << self as u8
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::Crash => "a crash of that entity",
            Self::Retirement => "the retirement of that entity",
            Self::Partition => "a partition",
            Self::Link => "a link that was down",
            Self::Loss => "the network's random loss",
            Self::Host => "a host that was down, or that failed while it was under way",
        }
    }
}

/// Where a call was when it was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Leg {
    Call,
    /// The call had arrived, and was waiting or being served.
    Service,
    Reply,
}

/// One lost call.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loss {
    pub call: Ticket,
    /// The id of the method that was called.
    pub method: u64,
    pub leg: Leg,
    pub fault: Fault,
}

/// The first or the last loss of a [`Span`]. Losses are ordered by their tokens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct SpanEnd {
    /// The caller's token of the call.
    token: u64,
    leg: Leg,
    fault: Fault,
}

/// The losses of one caller and one method.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Span {
    first: SpanEnd,
    last: SpanEnd,
    /// The [bits](Fault::bit) of the faults of all these losses.
    faults: u8,
}

/// The lost calls that a core has seen. Merging the losses of all cores gives one result under any placement.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Losses {
    spans: BTreeMap<(EntityId, u64), Span>,
    /// The number of spans that were left after the last pruning.
    #[serde(skip)]
    pruned: usize,
}

impl Losses {
    pub(crate) fn add(&mut self, Loss { call: (caller, token), method, leg, fault }: Loss) {
        let end = SpanEnd { token, leg, fault };
        self.add_span((caller, method), Span { first: end, last: end, faults: fault.bit() });
    }

    /// Adds the losses of another core.
    pub fn merge(&mut self, other: &Self) {
        for (&key, &span) in &other.spans {
            self.add_span(key, span);
        }
    }

    fn add_span(&mut self, key: (EntityId, u64), more: Span) {
        let span = self.spans.entry(key).or_insert(more);
        span.first = span.first.min(more.first);
        span.last = span.last.max(more.last);
        span.faults |= more.faults;
    }

    /// Forgets the callers that have retired. It does so only when the table has doubled, which keeps the cost per loss
    /// constant.
    pub(crate) fn prune(&mut self, exists: impl Fn(EntityId) -> bool) {
        if self.spans.len() > 2 * self.pruned + 1024 {
            self.spans.retain(|(caller, _), _| exists(*caller));
            self.pruned = self.spans.len();
        }
    }

    /// Says, as a clause, what has become of a call that has no answer.
    pub(crate) fn explain(&self, (caller, token): Ticket, method: u64) -> String {
        let span =
            self.spans.get(&(caller, method)).filter(|span| (span.first.token..=span.last.token).contains(&token));
        let Some(span) = span else {
            return "the method was killed, or the call or the reply was lost to a fault".to_owned();
        };
        if let Some(end) = [span.first, span.last].into_iter().find(|end| end.token == token) {
            return match end.leg {
                Leg::Call => format!("the call was lost to {}", end.fault.words()),
                Leg::Service => format!("the call had arrived, and was lost to {}", end.fault.words()),
                Leg::Reply => format!("the reply was lost to {}", end.fault.words()),
            };
        }
        let faults = Fault::ALL.into_iter().filter(|fault| span.faults & fault.bit() != 0);
        let words: Vec<&str> = faults.map(Fault::words).collect();
        format!("the call or the reply was lost to {}", words.join(" or "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_are_exact_and_the_calls_between_get_all_faults() {
        let caller = EntityId::from_u64(1);
        let mut cores = [Losses::default(), Losses::default()];
        for (token, leg, fault) in
            [(5, Leg::Call, Fault::Loss), (2, Leg::Reply, Fault::Partition), (8, Leg::Call, Fault::Loss)]
        {
            cores[token % 2].add(Loss { call: (caller, token as u64), method: 7, leg, fault });
        }
        let [mut all, other] = cores;
        all.merge(&other);
        assert_eq!(all.explain((caller, 2), 7), "the reply was lost to a partition");
        assert_eq!(all.explain((caller, 8), 7), "the call was lost to the network's random loss");
        assert_eq!(
            all.explain((caller, 5), 7),
            "the call or the reply was lost to a partition or the network's random loss"
        );
        assert!(all.explain((caller, 9), 7).contains("killed"));
    }
}
