//! Where the workers of a pool offer work to each other, and hand back the results.
//!
//! Time passes in *rounds*. A worker does its own work, of which it may offer some, and [finishes](Trader::finish) once it
//! has all results back. It then takes the offers of others until all have finished.
//!
//! Each worker has a queue of the offers that prefer it. It takes from its own queue first, and then from any other. A
//! shared set tells which queues may have offers, so that a search for work does not visit every queue.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::primitives::{AtomicU64, CachePadded, Injector, Steal, fence};
use super::sleepers::{AtomicSet, Sleeper, Sleepers};

struct Shared<Offer, Answer> {
    offers: Vec<Injector<Offer>>,
    answers: Vec<Injector<Answer>>,
    /// A queue with an offer is in this set, or some worker is about to put it there.
    offering: AtomicSet,
    /// How often a worker has finished a round.
    finishes: CachePadded<AtomicU64>,
    /// The last round that some worker has finished.
    begun: CachePadded<AtomicU64>,
    /// The last round that all workers have finished.
    ended: CachePadded<AtomicU64>,
    sleepers: Sleepers,
}

/// One worker's handle on the exchange.
pub(crate) struct Trader<Offer, Answer> {
    shared: Arc<Shared<Offer, Answer>>,
    sleeper: Sleeper,
    /// The number of rounds that this worker has finished.
    rounds: u64,
    /// The operations of this worker on queues, sets and counters.
    pub operations: u64,
}

/// What a worker that waits for its answers gets.
pub(crate) enum Arrival<Offer, Answer> {
    Offer(Offer),
    Answer(Answer),
}

pub(crate) fn new<Offer, Answer>(workers: usize) -> Vec<Trader<Offer, Answer>> {
    let (sleepers, each) = Sleepers::new(workers);
    let shared = Arc::new(Shared {
        offers: (0..workers).map(|_| Injector::new()).collect(),
        answers: (0..workers).map(|_| Injector::new()).collect(),
        offering: AtomicSet::new(workers),
        finishes: CachePadded::default(),
        begun: CachePadded::default(),
        ended: CachePadded::default(),
        sleepers,
    });
    each.into_iter().map(|sleeper| Trader { shared: Arc::clone(&shared), sleeper, rounds: 0, operations: 0 }).collect()
}

fn pop<T>(queue: &Injector<T>) -> Option<T> {
    std::iter::repeat_with(|| queue.steal()).find(|steal| !steal.is_retry()).and_then(Steal::success)
}

impl<Offer, Answer> Trader<Offer, Answer> {
    /// Whether some other worker has finished the round that this one is in. The answer changes once in a round, so asking
    /// costs no transfer between CPUs.
    #[inline]
    pub fn is_anyone_idle(&self) -> bool {
        self.shared.begun.load(SeqCst) > self.rounds
    }

    /// Whether there may be an offer to take.
    pub fn has_offers(&self) -> bool {
        self.shared.offering.next_from(0).is_some()
    }

    /// Offers work, for the worker `preferred` unless another is idle first. With `wakes`, this wakes one sleeper. Each
    /// worker that takes an offer wakes another while more are left.
    pub fn offer(&mut self, preferred: usize, offer: Offer, wakes: bool) {
        let shared: &Shared<Offer, Answer> = &self.shared;
        shared.offers[preferred].push(offer);
        // Either this sees that a taker has removed the queue from the set, or that taker sees the offer afterwards.
        fence(SeqCst);
        if !shared.offering.contains(preferred) {
            shared.offering.insert(preferred);
        }
        if wakes {
            shared.sleepers.wake_any(preferred);
        }
        self.operations += 2;
    }

    /// Takes an offer, if there is one.
    pub fn take(&mut self) -> Option<Offer> {
        let shared: &Shared<Offer, Answer> = &self.shared;
        while let Some(queue) = shared.offering.next_from(self.sleeper.index) {
            self.operations += 2;
            if let Some(offer) = pop(&shared.offers[queue]) {
                if !shared.offers[queue].is_empty()
                    || shared.offering.next_from((queue + 1) % shared.offers.len()) != Some(queue)
                {
                    shared.sleepers.wake_any(queue);
                }
                return Some(offer);
            }
            shared.offering.remove(queue);
            fence(SeqCst);
            if !shared.offers[queue].is_empty() {
                shared.offering.insert(queue);
                // The worker that has made the offer may have found none meanwhile, and gone to sleep.
                shared.sleepers.wake_all();
            }
        }
        None
    }

    /// Hands the result of an offer to the worker that has made it.
    pub fn answer(&mut self, worker: usize, answer: Answer) {
        self.shared.answers[worker].push(answer);
        self.shared.sleepers.wake(worker);
        self.operations += 1;
    }

    /// Waits for an offer or an answer, while some offer of this worker is open. `None` if a worker is gone.
    pub fn next_arrival(&mut self) -> Option<Arrival<Offer, Answer>> {
        loop {
            if let Some(offer) = self.take() {
                return Some(Arrival::Offer(offer));
            }
            let shared: &Shared<Offer, Answer> = &self.shared;
            let answers: &Injector<Answer> = &shared.answers[self.sleeper.index];
            self.operations += 1;
            if let Some(answer) = pop(answers) {
                return Some(Arrival::Answer(answer));
            } else if shared.sleepers.is_broken() {
                return None;
            }
            shared.sleepers.wait(
                &mut self.sleeper,
                || !answers.is_empty() || shared.offering.next_from(0).is_some(),
                None,
            );
        }
    }

    /// Ends this worker's own work in a round. It must then [wait](Self::next_offer) for the end of that round before it
    /// finishes another.
    pub fn finish(&mut self) {
        let shared: &Shared<Offer, Answer> = &self.shared;
        let workers: u64 = shared.offers.len() as u64;
        let before: u64 = shared.finishes.fetch_add(1, SeqCst) - self.rounds * workers;
        self.rounds += 1;
        self.operations += 1;
        if before + 1 == workers {
            shared.ended.store(self.rounds, SeqCst);
            shared.sleepers.wake_all();
        } else if before == 0 {
            shared.begun.store(self.rounds, SeqCst);
        }
    }

    /// After [`finish`](Self::finish), waits for an offer. `None` once the round has ended, or a worker is gone. Without
    /// `takes`, this only waits for that.
    pub fn next_offer(&mut self, takes: bool) -> Option<Offer> {
        loop {
            let round: u64 = self.rounds;
            let has_ended = |shared: &Shared<Offer, Answer>| shared.ended.load(SeqCst) >= round;
            if has_ended(&self.shared) || self.shared.sleepers.is_broken() {
                return None;
            }
            if takes && let Some(offer) = self.take() {
                return Some(offer);
            }
            let shared: &Shared<Offer, Answer> = &self.shared;
            let is_worth_a_look = || has_ended(shared) || takes && shared.offering.next_from(0).is_some();
            shared.sleepers.wait(&mut self.sleeper, is_worth_a_look, None);
        }
    }
}

impl<Offer, Answer> Drop for Trader<Offer, Answer> {
    fn drop(&mut self) {
        self.shared.sleepers.break_off();
    }
}
