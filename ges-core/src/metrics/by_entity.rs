//! Metrics by entity and by type of entity, as a user reads them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::entity_meters::{EntityMeters, Record};
use super::results::Metric;
use super::samples::Samples;
use super::totals::Totals;
use crate::{EntityId, Result, sort};

/// One metric of one entity.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EntityMetric {
    /// The entity.
    pub entity: EntityId,
    /// The name of the entity's struct.
    pub entity_type: &'static str,
    /// The name of the metric.
    pub name: Arc<str>,
    /// What the entity has measured. A histogram is given as samples.
    pub metric: Metric,
}

/// One metric of all entities of one struct.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TypeMetric {
    /// The name of the struct.
    pub entity_type: &'static str,
    /// The name of the metric.
    pub name: Arc<str>,
    /// What those entities have measured together. A histogram is given as samples.
    pub metric: Metric,
    /// The statistics of one [value](Metric::value) for each entity. For a counter that is every entity of the struct, with
    /// 0 if it has never counted. Otherwise it is those that have the metric.
    pub spread: Samples,
    /// The quartiles of those values, by linear interpolation.
    pub quartiles: [f64; 3],
}

/// The metrics of a run by entity and by type, without the series and without what set-up has measured.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct EntityMetrics {
    by_entity: Vec<EntityMetric>,
    by_type: Vec<TypeMetric>,
}

impl EntityMetrics {
    /// Each metric of each entity, in the order of the ids and then of the names.
    #[must_use]
    pub fn by_entity(&self) -> &[EntityMetric] {
        &self.by_entity
    }

    /// Each metric of each struct, in the order of the structs' names and then of the metrics' names.
    #[must_use]
    pub fn by_type(&self) -> &[TypeMetric] {
        &self.by_type
    }
}

impl EntityMeters {
    /// Computes the metrics, in a way that placement cannot show in. `run` is the time since the end of the warm-up.
    ///
    /// # Errors
    ///
    /// If one name was used for two kinds of metric, or a metric overflows.
    pub fn finish(mut self, run: Duration) -> Result<EntityMetrics> {
        sort::sort_by_key(&mut self.records, |record| record.entity);
        let mut by_entity: Vec<EntityMetric> = Vec::new();
        let mut types: BTreeMap<&'static str, Totals> = BTreeMap::new();
        for records in self.records.chunk_by(|first, second| first.entity == second.entity) {
            let Record { entity, entity_type, .. } = records[0];
            let mut own = Totals::default();
            for record in records {
                own.add_meters(record.meters.clone(), record.end);
                types.entry(entity_type).or_default().add_meters(record.meters.clone(), record.end);
            }
            let metrics = own.finish(run)?.0.into_iter();
            by_entity.extend(metrics.map(|(name, metric)| EntityMetric { entity, entity_type, name, metric }));
        }

        let mut values: BTreeMap<(&str, &str), Vec<f64>> = BTreeMap::new();
        for row in &by_entity {
            values.entry((row.entity_type, &row.name)).or_default().extend(row.metric.value());
        }
        let mut by_type: Vec<TypeMetric> = Vec::new();
        for (entity_type, totals) in types {
            for (name, metric) in totals.finish(run)?.0 {
                let mut own: Vec<f64> = values.get(&(entity_type, &*name)).cloned().unwrap_or_default();
                if matches!(metric, Metric::Counter(_)) {
                    let all = self.census.get(entity_type).copied().unwrap_or(0) as usize;
                    own.resize(all.max(own.len()), 0.0);
                }
                by_type.extend(spread_of(own).map(|(spread, quartiles)| TypeMetric {
                    entity_type,
                    name,
                    metric,
                    spread,
                    quartiles,
                }));
            }
        }
        Ok(EntityMetrics { by_entity, by_type })
    }
}

/// The statistics and the quartiles of some values, if there are any.
fn spread_of(mut values: Vec<f64>) -> Option<(Samples, [f64; 3])> {
    sort::sort_by(&mut values, f64::total_cmp);
    let (&first, others) = values.split_first()?;
    let mut samples = Samples::of(first);
    others.iter().for_each(|&value| samples.add(value));
    let last: usize = others.len();
    let quartile = |quarters: usize| {
        let below: usize = last * quarters / 4;
        let fraction: f64 = (last * quarters % 4) as f64 / 4.0;
        values[below] + fraction * (values[last.min(below + 1)] - values[below])
    };
    Some((samples, [1, 2, 3].map(quartile)))
}
