//! One shard's part in loans: it shares its own windows, and runs the loans of other shards.

use std::ops::Range;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ges_core::engine::{Borrower, Core, Lender, Loan, Repayment, Settlement, Terms, WindowWork};

use crate::status::crashed;
use crate::stopwatch::{Activity, Stopwatch};
use crate::sync::exchange::{Arrival, Trader};

/// A lender wakes a sleeper for each of its first loans. Those wake the others.
const WAKING_LOANS: usize = 2;
/// Some costs hide in the time of the events: the nanoseconds of taking one off the queue twice, and those of fetching a
/// lent entity back from another cache.
pub(crate) const PER_EVENT_SET_ASIDE: f64 = 80.0;
pub(crate) const PER_EVENT_LENT: f64 = 150.0;
/// In an eager pool, a lender leaves its loans to the others for these times: while all of them are busy, and
/// while some are idle.
const EAGER_PATIENCE: [Duration; 2] = [Duration::from_micros(50), Duration::from_micros(500)];

/// A worker's handle on the loans of its pool.
pub(crate) type Ticket = Trader<Loan, Repayment>;

/// What has come of sharing one window.
pub(super) struct Shared {
    pub work: WindowWork,
    pub settlement: Settlement,
    /// The nanoseconds that the lender has spent on anything but events.
    pub overhead: f64,
}

pub(super) struct Lending {
    pub lender: Lender,
    pub trader: Ticket,
    /// The cores of the pool.
    cores: Range<usize>,
    /// Most cores never borrow, so this is made when it is first needed.
    borrower: Option<Borrower>,
    repayments: Vec<Repayment>,
    stopwatch: Rc<Stopwatch>,
}

impl Lending {
    pub fn new(trader: Ticket, cores: Range<usize>, stopwatch: Rc<Stopwatch>) -> Self {
        Self { lender: Lender::default(), trader, cores, borrower: None, repayments: Vec::new(), stopwatch }
    }

    /// Runs the next window of core number `index`, with the help of any idle workers.
    pub fn share_window(&mut self, core: &mut Core, index: usize, terms: &Terms) -> Shared {
        let work: WindowWork = self.lender.open(core, terms);
        self.stopwatch.switch_to(Activity::Communication);
        let start = Instant::now();
        let mut open: usize = 0;
        self.lender.lend(core, terms, &mut |loan| {
            self.trader.offer(loan.preferred() - self.cores.start, loan, open < WAKING_LOANS);
            open += 1;
        });
        let patience = || EAGER_PATIENCE[usize::from(core.is_gathered() || self.trader.is_anyone_idle())];
        while terms.is_eager && self.trader.has_offers() && start.elapsed() < patience() {
            std::thread::yield_now();
        }

        let mut on_events: Duration = self.time_events(|this| this.lender.run_kept(core));
        let mut is_broken: bool = false;
        while open > 0 && !is_broken {
            self.stopwatch.switch_to(Activity::Waiting);
            match self.trader.next_arrival() {
                Some(Arrival::Offer(loan)) if loan.lender() == index => {
                    on_events += self.time_events(|this| this.run_own(core, loan));
                    open -= 1;
                }
                Some(Arrival::Offer(loan)) => on_events += self.time_events(|this| this.borrow(core, loan)),
                Some(Arrival::Answer(repayment)) => {
                    self.repayments.push(repayment);
                    open -= 1;
                }
                None => is_broken = true,
            }
        }
        self.stopwatch.switch_to(Activity::Communication);
        if is_broken {
            core.abort(crashed(), core.stats().last_event);
        }
        let settlement: Settlement = self.lender.settle(core, &mut self.repayments);
        let unseen: f64 = PER_EVENT_SET_ASIDE * work.events as f64 + PER_EVENT_LENT * settlement.lent_events as f64;
        let overhead: f64 = start.elapsed().saturating_sub(on_events).as_nanos() as f64 + unseen;
        self.stopwatch.switch_to(Activity::Events);
        Shared { work, settlement, overhead }
    }

    fn time_events(&mut self, work: impl FnOnce(&mut Self)) -> Duration {
        self.stopwatch.switch_to(Activity::Events);
        let start = Instant::now();
        work(self);
        start.elapsed()
    }

    fn run_own(&mut self, core: &mut Core, loan: Loan) {
        let borrower: &mut Borrower = self.borrower.get_or_insert_with(|| Borrower::new(core));
        self.repayments.extend(self.lender.run_own(core, borrower, loan));
    }

    fn borrow(&mut self, core: &mut Core, loan: Loan) {
        let lender: usize = loan.lender() - self.cores.start;
        let repayment: Repayment = self.borrower.get_or_insert_with(|| Borrower::new(core)).run(core, loan);
        self.trader.answer(lender, repayment);
    }

    /// Runs the loans of other shards until all have finished the round, and calls `after_each` after each loan. The
    /// stopwatch must be on waiting.
    pub fn help(&mut self, core: &mut Core, after_each: &dyn Fn(&Core)) {
        while let Some(loan) = self.trader.next_offer(core.failure().is_none()) {
            self.stopwatch.switch_to(Activity::Events);
            self.borrow(core, loan);
            after_each(core);
            self.stopwatch.switch_to(Activity::Waiting);
        }
    }
}
