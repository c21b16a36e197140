//! The entity that has the processor and the disks of one host.

use ges_core::agent::{self, AbandonHook, Ticket};
use ges_core::{EntityId, Host, HostInfo, Proxy, Resumer, Time, Timer, nanos, now, proxy_of};
use ges_macros::entity;
use serde::{Deserialize, Serialize};

use crate::meter::Meter;
use crate::ordered::Ordered;
use crate::shares::{Shares, disk_rates};

/// The position of the processor among the [`Shares`] of a host. Those of the reads and the writes of each disk follow it.
pub(crate) const PROCESSOR: usize = 0;

#[derive(Debug, Serialize, Deserialize)]
struct Operation {
    shares: usize,
    goal: f64,
    resumer: Resumer<()>,
}

/// What a failure of the host ends.
#[derive(Debug, Default, Serialize, Deserialize)]
struct UnderWay {
    processor: Shares,
    /// The shares of the disks, as far as they have been used.
    disks: Vec<Shares>,
    operations: Ordered<Ticket, Operation>,
    /// The timer for the operation that ends next, with its time and the position of its shares.
    next_end: Option<(Timer, Time, usize)>,
}

impl UnderWay {
    fn shares(&self, position: usize) -> Option<&Shares> {
        position.checked_sub(1).map_or(Some(&self.processor), |at| self.disks.get(at))
    }

    fn shares_mut(&mut self, position: usize) -> &mut Shares {
        let Some(at) = position.checked_sub(1) else { return &mut self.processor };
        self.disks.resize_with(self.disks.len().max(position), Shares::default);
        &mut self.disks[at]
    }
}

/// The processor and the disks of one host.
#[entity]
#[derive(Debug)]
pub struct HostResources {
    host: Host,
    pub(crate) meter: Meter,
    #[entity(volatile)]
    under_way: UnderWay,
}

#[entity]
impl HostResources {
    #[async_network_method]
    pub(crate) fn begin(&mut self, shares: usize, amount: f64, resumer: Resumer<()>) {
        self.advance();
        let ticket: Ticket = agent::ticket_of(&resumer);
        let goal: f64 = self.under_way.shares_mut(shares).add(ticket, amount);
        self.under_way.operations.insert(ticket, Operation { shares, goal, resumer });
        self.plan();
    }

    /// Ends the operation that is due, and all that are within a nanosecond of their ends.
    #[async_network_method]
    fn finish(&mut self) {
        self.advance();
        let mut due: Option<usize> = self.under_way.next_end.take().map(|(_, _, shares)| shares);
        while let Some((ticket, _)) = due.and_then(|shares| self.under_way.shares(shares)?.first()) {
            if let Some((resumer, _)) = self.remove(ticket) {
                agent::locally(|| resumer.resume(()));
            }
            due = self.next_end().filter(|(time, _)| *time <= now()).map(|(_, shares)| shares);
        }
        self.plan();
    }

    /// Ends an operation early, and tells what it had left to do if anybody asks.
    #[async_network_method]
    pub(crate) fn cancel(&mut self, ticket: Ticket, asker: Option<Resumer<f64>>) {
        self.advance();
        let left: f64 = self.remove(ticket).map_or(0.0, |(_, left)| left);
        if let Some(asker) = asker {
            agent::locally(|| asker.resume(left));
        }
        self.plan();
    }

    /// Ends the operations of an entity that has crashed or retired.
    #[async_network_method]
    fn abandon(&mut self, entity: EntityId) {
        self.advance();
        for ticket in self.under_way.operations.keys_between((entity, 0), (entity, u64::MAX)) {
            self.remove(ticket);
        }
        self.plan();
    }

    #[async_network_method]
    pub(crate) fn set_pstate(&mut self, pstate: usize) {
        self.advance();
        self.meter.pstate = pstate;
        self.plan();
    }
}

ges::__private::inventory::submit! {
    AbandonHook(|agent, entity| agent::locally(|| ges::__private::proxy_to::<HostResourcesProxy>(agent).abandon(entity)))
}

impl HostResources {
    /// The resources of the running entity's host.
    #[track_caller]
    pub(crate) fn of_this_host() -> HostResourcesProxy {
        agent::of_this_host(|host, info| Self { host, meter: Meter::new(info), under_way: UnderWay::default() })
    }

    fn remove(&mut self, ticket: Ticket) -> Option<(Resumer<()>, f64)> {
        let Operation { shares, goal, resumer } = self.under_way.operations.remove(ticket)?;
        Some((resumer, self.under_way.shares_mut(shares).remove(ticket, goal)))
    }

    fn count(&self, shares: usize) -> usize {
        self.under_way.shares(shares).map_or(0, Shares::len)
    }

    /// The rate of each operation in the shares at a position, which must have one. That of the processor is yet to be
    /// multiplied by the speed profile.
    fn rate(&self, shares: usize, info: &HostInfo) -> f64 {
        if shares == PROCESSOR {
            return info.speeds()[self.meter.pstate] * (f64::from(info.cores()) / self.count(shares) as f64).min(1.0);
        }
        let (disk, kind) = ((shares - 1) / 2, (shares - 1) % 2);
        let bandwidths: [f64; 2] = [info.disks()[disk].read_bandwidth, info.disks()[disk].write_bandwidth];
        disk_rates(bandwidths, [1, 2].map(|offset| self.count(2 * disk + offset)))[kind]
    }

    /// Brings the operations and the meter up to the present.
    fn advance(&mut self) {
        let (host, from, now) = (self.host, self.meter.time, now());
        if from == now {
            return;
        }
        let advance = |info: &HostInfo| {
            for at in 0..=self.under_way.disks.len() {
                if self.count(at) > 0 {
                    let profile = info.speed_profile().filter(|_| at == PROCESSOR);
                    let seconds: f64 =
                        profile.map_or((now - from).as_secs_f64(), |it| it.integral(from, now, &|factor| factor));
                    let amount: f64 = self.rate(at, info) * seconds;
                    self.under_way.shares_mut(at).advance(amount);
                }
            }
            Ok(!info.power().is_empty())
        };
        if agent::describe(host, advance) == Some(true) {
            let joules = agent::observe(self.host, |info, availability, warm_up| {
                self.meter.joules_until(now, info, availability, warm_up)
            });
            self.meter.joules = joules.unwrap_or_default();
        }
        self.meter.time = now;
    }

    /// When the next operation ends if nothing changes, and the position of its shares.
    fn next_end(&self) -> Option<(Time, usize)> {
        self.under_way.operations.first_key()?;
        let now: Time = now();
        let first_end = |info: &HostInfo| {
            if self.count(PROCESSOR) > 0 && !(0.0..).contains(&info.speed()) {
                let cause = format_args!("host {:?} computes at a speed of {}", info.name(), info.speed());
                return Err(agent::misuse(cause, "give it a speed of 0 or more"));
            }
            let end = |(at, shares): (usize, &Shares)| {
                let (_, left) = shares.first()?;
                let seconds: f64 = if left > 0.0 { left / self.rate(at, info) } else { 0.0 };
                // What is left of an operation that ends with another may be rounding error.
                let end: Time = match info.speed_profile().filter(|_| at == PROCESSOR && seconds >= 0.5e-9) {
                    Some(profile) => profile.time_of_integral(now, seconds),
                    None => now.saturating_add(nanos((seconds * 1e9).round() as u64)),
                };
                // An operation that would outlast the clock waits for a change, such as another power state.
                (end < Time::MAX).then_some((end, at))
            };
            Ok([&self.under_way.processor].into_iter().chain(&self.under_way.disks).enumerate().filter_map(end).min())
        };
        agent::describe(self.host, first_end).flatten()
    }

    /// Sets the timer for the operation that ends next.
    fn plan(&mut self) {
        self.meter.computations = self.count(PROCESSOR);
        let wanted: Option<(Time, usize)> = self.next_end();
        let is_on_time = |(_, time, _): &mut (Timer, Time, usize)| wanted.is_some_and(|(wanted, _)| wanted == *time);
        if let Some((timer, ..)) = self.under_way.next_end.take_if(|set| !is_on_time(set)) {
            timer.cancel();
        }
        let Some((time, shares)) = wanted else { return };
        let set: Option<Timer> = self.under_way.next_end.map(|(timer, ..)| timer);
        let timer: Timer = set.unwrap_or_else(|| proxy_of(self).timer(time - now()).finish());
        self.under_way.next_end = Some((timer, time, shares));
    }
}
