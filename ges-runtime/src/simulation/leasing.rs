//! The driver's part in a [leased run](crate::leases): it gives its cores to the workers, and takes them back.

use std::time::Duration;

use ges_core::engine::Core;
use ges_core::{Error, ErrorKind, Result, Time};

use super::driver::Simulation;
use crate::facts::{self, platform_maths};
use crate::leases::messages::RunSpec;
use crate::leases::{Departure, Handback, Master, UnitBytes};
use crate::shard::Shard;
use crate::status::{Pause, Status};

const DOING: &str = "the run on a pool";

impl Simulation {
    /// Has the workers run the events before `limit`. It returns sooner if a pause is requested.
    pub(super) fn advance_on_leases(&mut self, limit: Time) -> Result<Status> {
        loop {
            let status: Status = self.advance(Time::ZERO)?;
            if status.next >= limit.min(status.model_stop()) || self.reporter.pause() > Pause::Watch {
                return self.advance_or_pause(limit, true);
            }
            if status.next >= status.host_change() {
                self.shards.on_active(move |shard| shard.core().change_hosts(status.host_change()))?;
                continue;
            }
            let departure: Departure = self.departure(status)?;
            let master: &mut Master = self.master.as_mut().expect("the run is leased");
            let Handback { units, first_check, own_end, logged_until } =
                master.run(&departure, limit, &self.reporter)?;
            drop(departure);
            self.take_back(units, first_check)?;
            self.reporter.skip_records_before(logged_until);
            let own: Result<Status> = if own_end > Time::ZERO {
                self.advance(own_end.max(logged_until).min(limit))
            } else {
                self.advance_or_pause(Time::ZERO, true)
            };
            self.reporter.skip_records_before(Time::ZERO);
            if own?.pause != Pause::No {
                return self.advance_or_pause(limit, true);
            }
        }
    }

    fn departure(&self, status: Status) -> Result<Departure> {
        let write = |shard: &mut Shard| {
            let core: &mut Core = shard.core();
            let has_tasks: bool = core.sample().suspended > 0 || core.has_waiters();
            Ok((core.write_image()?, core.next_time(), has_tasks))
        };
        let units: Result<Vec<(Vec<u8>, Time, bool)>> = self.shards.on_local(write)?.into_iter().collect();
        let output = &self.config.output;
        let spec = RunSpec {
            notes: self.master.as_ref().map(Master::notes).unwrap_or_default(),
            facts: facts::of_experiment(&self.config),
            maths: platform_maths::fingerprint(),
            units: self.shards.len(),
            logging: output.log.is_some(),
            trace: output.trace.as_ref().map(|(filter, _)| (**filter).clone()),
        };
        let lookahead: Duration = self.partition.lookahead.delay();
        let (entities, calls) = self.setup.counts();
        Ok(Departure {
            spec,
            setups: entities.wrapping_add(calls),
            units: units.map_err(as_refusal)?,
            from: status.next,
            first_check: self.shards.on_first_local(|shard| shard.next_deadlock_check())?,
            stop: status.stop.time,
            lookahead,
        })
    }

    #[cfg(fuzzing)]
    pub(crate) fn first_image(&self) -> Result<Vec<u8>> {
        self.shards.on_first_local(|shard| shard.core().write_image())?
    }

    /// Makes the driver's cores those that the workers have come to.
    fn take_back(&mut self, units: Vec<UnitBytes>, first_check: Time) -> Result<()> {
        let loads = units.into_iter().map(|bytes| {
            move |shard: &mut Shard| {
                let core: &mut Core = shard.core();
                core.load_image(&bytes[0], None)?;
                bytes[1..].iter().try_for_each(|batch| core.accept_batch(batch))?;
                let reached: Time = core.last_work();
                shard.restore_clock(reached, first_check);
                Ok(())
            }
        });
        self.shards.on_each_local(loads)?.into_iter().collect::<Result<()>>().map_err(as_refusal)
    }
}

/// Says that an error of storing or loading a unit is one of the pool's.
fn as_refusal(error: Error) -> Error {
    let kind: ErrorKind = if error.kind() == ErrorKind::Limit { ErrorKind::Limit } else { ErrorKind::Serialization };
    error.during(kind, format_args!("{DOING} cannot go on"))
}
