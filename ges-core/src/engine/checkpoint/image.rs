//! An *image*: all of one core as bytes, from which another process of the same executable goes on with it.
//!
//! It has the records of a checkpoint, and what a restore would otherwise work out from all cores: the directory and the
//! islands. An image is written for every lease, so nothing in it is read back first.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::save::{Part, Saver};
use crate::engine::core::Core;
use crate::engine::data::settings::Settings;
use crate::engine::data::statistics::{CoreMetrics, Stats};
use crate::engine::parts::directory::RemoteRun;
use crate::engine::parts::islands::Islands;
use crate::losses::Losses;
use crate::metrics::EntityMeters;
use crate::types::schema::Numbering;
use crate::value::attachments;
use crate::wire::{self, Table, TableWriter};
use crate::world::{HostStates, World};
use crate::{EntityId, Error, ErrorKind, Result, Time};

const PARTS: [Part; 4] = [Part::Entities, Part::OrphanEvents, Part::Flows, Part::CoreMetrics];

#[derive(Serialize, Deserialize)]
struct Head {
    index: usize,
    world: World,
    hosts: HostStates,
    /// The core's own entities, in order.
    own: Vec<EntityId>,
    remote: Vec<RemoteRun>,
    retired_early: Vec<EntityId>,
    /// The island of each host, and the core of each island.
    islands: Option<(Arc<[u32]>, Vec<u16>)>,
    stats: Stats,
    last_work: Time,
    stop: Option<Time>,
    lossy: bool,
    losses: Losses,
    entity_meters: Option<EntityMeters>,
}

impl Head {
    /// Whether a run with so many cores and hosts can have written this.
    fn is_possible(&self, cores: usize, hosts: usize) -> bool {
        let is_run_possible = |run: &RemoteRun| {
            let last: EntityId = run.first.offset(run.count.saturating_sub(1));
            let is_in_range: bool = run.first <= last && (last.is_from_setup() || run.count == 1);
            run.core < cores && is_in_range && last.is_possible()
        };
        let are_islands_possible: bool = self.islands.as_ref().is_none_or(|(of_host, core_of_island)| {
            of_host.len() >= hosts
                && of_host.iter().all(|&island| (island as usize) < core_of_island.len())
                && core_of_island.iter().all(|&core| usize::from(core) < cores)
        });
        let are_entities_possible: bool =
            self.own.iter().all(|id| id.is_possible()) && self.remote.iter().all(is_run_possible);
        self.index < cores && are_entities_possible && are_islands_possible
    }
}

impl Core {
    /// The image of this core, whose outbox has no events. The core stays as it is.
    ///
    /// # Errors
    ///
    /// If an entity or an event cannot be stored.
    pub fn write_image(&mut self) -> Result<Vec<u8>> {
        let mut body: Vec<u8> = Vec::new();
        wire::write(&self.head(), &mut body)?;
        let mut tables: Vec<Table> = Vec::new();
        for part in PARTS {
            let start: usize = body.len() + 8;
            body.resize(start, 0);
            tables.extend(Saver::unverified(self, part, self.last_event()).write_all(self, &mut body)?);
            let length = (body.len() - start) as u64;
            body[start - 8..start].copy_from_slice(&length.to_le_bytes());
        }
        // The tables come last, so that a large body is not copied behind them.
        let tables_at = body.len() as u64;
        wire::guard(|| TableWriter::default().write(&tables, &mut body))?;
        body.extend(tables_at.to_le_bytes());
        Ok(body)
    }

    fn head(&mut self) -> Head {
        let mut own: Vec<EntityId> = self.entity_ids().collect();
        own.sort_unstable();
        Head {
            index: self.index,
            world: self.world(),
            hosts: self.shared.world().hosts.clone(),
            own,
            remote: self.entities.directory().remote_runs(),
            retired_early: self.entities.early_retirements().collect(),
            islands: self.entities.islands().map(|islands| (islands.of_hosts(), islands.cores().to_vec())),
            stats: *self.measurements.stats(),
            last_work: self.shared.last_work(),
            stop: self.outbox().stop,
            lossy: self.may_have_lost(),
            losses: self.measurements.losses().clone(),
            entity_meters: self.measurements.entity_meters().cloned(),
        }
    }

    /// Drops all that this core has, and makes it the core of an image. It keeps its settings unless it is given others.
    ///
    /// # Errors
    ///
    /// If the image is damaged, or an entity does not do again what it did. The core is then good only for another image.
    pub fn load_image(&mut self, image: &[u8], settings: Option<Settings>) -> Result<()> {
        let (rest, tables_at) = image.split_last_chunk::<8>().ok_or_else(wire::unreadable)?;
        let (mut body, mut tables) =
            rest.split_at_checked(u64::from_le_bytes(*tables_at) as usize).ok_or_else(wire::unreadable)?;
        let _tables: Vec<Table> = wire::guard(|| wire::read_tables(&mut tables))?;
        let mut head: Head = wire::read(&mut body)?;
        let settings: Settings = settings.unwrap_or_else(|| self.settings.clone());
        let hosts: usize = settings.network.hosts().map_or(0, |hosts| hosts.len());
        if !head.is_possible(self.settings.cores.max(settings.cores), hosts) {
            return Err(wire::unreadable());
        }
        head.world.hosts = head.hosts;
        let mut parts: [&[u8]; PARTS.len()] = [&[]; PARTS.len()];
        for part in &mut parts {
            let length = u64::from_le_bytes(wire::read(&mut body)?);
            *part = body.split_off(..length as usize).ok_or_else(wire::unreadable)?;
        }
        let [entities, orphan_events, flows, mut metrics] = parts;

        self.clear(head.index, settings)?;
        let now: Time = head.stats.last_event;
        self.begin_restore(head.world, Numbering::of_this_program(), now, head.lossy);
        if let Some((of_host, cores)) = head.islands {
            self.entities.set_islands(Islands::new(of_host, cores));
        }
        for run in head.remote {
            (0..run.count).for_each(|at| self.entities.set_remote(run.first.offset(at), run.core));
        }
        for entity in head.retired_early {
            self.entities.note_early_retirement(entity);
        }
        self.restore_entities(entities, &head.own, now)?;
        self.restore_orphan_events(orphan_events)?;
        if !flows.is_empty() {
            self.restore_flows(flows)?;
        }
        self.end_restore(head.stop);
        self.shared.set_last_work(head.last_work);
        let metrics: CoreMetrics = wire::read(&mut metrics)?;
        self.measurements.adopt(head.stats, metrics, head.losses, head.entity_meters);
        Ok(())
    }

    /// Makes this an empty core, which keeps its fibers if their stacks have the right size.
    fn clear(&mut self, index: usize, settings: Settings) -> Result<()> {
        // What the discarded stacks do has no effect.
        let _ = self.discard_all_tasks(self.last_event());
        if self.tasks.any_occupied() {
            return Err(Error::new(ErrorKind::Misuse, "a call keeps waiting while its stack is unwound")
                .with_remedy("do not wait in a loop inside `Drop`"));
        }
        let mut other = Self::new(index, settings);
        if other.settings.limits.stack_size == self.settings.limits.stack_size {
            std::mem::swap(&mut self.tasks, &mut other.tasks);
            other.tasks.forget_waiters();
        }
        other.speculation.adopt_cost(self.speculation.cost());
        std::mem::swap(self, &mut other);
        drop(attachments::take());
        let _ = other.dismantle();
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The head of core 1 of 2, which has one of two islands of three hosts.
    fn head() -> Head {
        Head {
            index: 1,
            world: World::default(),
            hosts: HostStates::default(),
            own: vec![EntityId::from_u64(3)],
            remote: vec![RemoteRun { first: EntityId::from_u64(1), count: 2, core: 0 }],
            retired_early: Vec::new(),
            islands: Some((Arc::from([0, 0, 1]), vec![0, 1])),
            stats: Stats::default(),
            last_work: Time::ZERO,
            stop: None,
            lossy: false,
            losses: Losses::default(),
            entity_meters: None,
        }
    }

    #[test]
    fn a_head_that_names_what_the_run_lacks_is_refused() {
        assert!(head().is_possible(2, 3));
        let changes: [fn(&mut Head); 7] = [
            |head| head.index = 2,
            |head| head.own.push(EntityId::from_u64(1 << 40)),
            |head| head.remote[0].core = 2,
            |head| head.remote[0].count = 1 << 40,
            |head| head.islands = Some((Arc::from([0, 1]), vec![0, 1])),
            |head| head.islands = Some((Arc::from([0, 0, 2]), vec![0, 1])),
            |head| head.islands = Some((Arc::from([0, 0, 1]), vec![0, 2])),
        ];
        for (number, change) in changes.into_iter().enumerate() {
            let mut changed = head();
            change(&mut changed);
            assert!(!changed.is_possible(2, 3), "change {number}");
        }
    }
}
