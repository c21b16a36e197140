//! The state of a run, as the API gives it. Ids and seeds are text, as JavaScript would round them.

use ges_core::{EntityMetrics, Time};
use ges_runtime::watch::{EntityView, MetricSummary, Outline, Query, RunSample, WaitView, WorkerSample};
use serde_json::{Map, Value, json};

use super::shared::{Phase, RunState, State};
use crate::parameters::Parameter;
use crate::scenario::record;
use crate::sync::lock;
use crate::table::figure;
use crate::{entity_metrics, parameters, summary, values};

/// The version of the API. It is raised when a route or a key changes its meaning or goes away.
const FORMAT: u32 = 1;

pub(super) fn status(state: &State) -> Value {
    let mut status = json!({
        "format": FORMAT,
        "model": record::model_name(),
        "run": state.run,
        "revision": state.revision,
        "pace": state.pace,
        "job": state.pool.as_ref().map(|pool| &pool.job),
    });
    let name: &str = match &state.phase {
        Phase::Starting => "starting",
        Phase::Running if state.is_paused => "paused",
        Phase::Running => "running",
        Phase::Ended(result) => {
            status["digest"] = result["digest"].clone();
            status["ending"] = result["ending"].clone();
            "ended"
        }
        Phase::Failed(error) => {
            status["error"] = error.clone().into();
            "failed"
        }
    };
    status["state"] = name.into();
    if let Some(current) = &state.current {
        merge(&mut status, of_run_state(current));
        if let Some(run_sample) = &current.run_sample {
            merge(&mut status, of_sample(run_sample));
        }
    }
    status
}

/// Adds the fields of the object `part` to the object `whole`.
fn merge(whole: &mut Value, part: Value) {
    let Value::Object(fields) = part else { return };
    for (key, value) in fields {
        whole[key] = value;
    }
}

fn of_run_state(current: &RunState) -> Value {
    let timeline = lock(&current.steering).timeline.clone();
    let latest = timeline.at(current
        .run_sample
        .as_ref()
        .map_or(Time::ZERO, |run_sample| run_sample.now.saturating_add(ges_core::nanos(1))));
    let at_start = parameters::all(&parameters::tree(&*timeline.start));
    let start_of = |key: &str| at_start.iter().find(|it| it.key == key).map(|it| &it.value);
    let mut fields = Vec::<Parameter>::new();
    for it in parameters::all(&parameters::tree(&**latest)) {
        // A variant, or a map whose keys have changed, is one field of the form.
        let keys = |value: &Value| Vec::from_iter(value.as_object().into_iter().flat_map(Map::keys).cloned());
        let has_live_part = latest.live_keys().iter().any(|live| live.starts_with(&format!("{}.", it.key)));
        let is_whole = it.is_leaf
            || !has_live_part && (keys(&it.value).len() == 1 || start_of(&it.key).map(keys) != Some(keys(&it.value)));
        let is_in_last_field = fields
            .last()
            .is_some_and(|outer| parameters::overlap(&outer.key, &it.key) && outer.key.len() < it.key.len());
        if is_whole && !is_in_last_field {
            fields.push(it);
        }
    }
    let parameters = fields.into_iter().map(|it| {
        json!({
            "value": values::text(&it.value),
            "start": start_of(&it.key).map(values::text),
            "live": parameters::is_live(&**latest, &it.key),
            "scheduled": current.args.experiment.change.iter().any(|change| parameters::overlap(&change.key, &it.key)),
            "key": it.key,
        })
    });
    let notices = current.notices.iter().map(|(time, text)| json!({ "time_s": time.as_secs_f64(), "text": text }));
    json!({
        "about": timeline.start.about(),
        "seed": current.seed.to_string(),
        "until": current.args.experiment.until.map(values::time_text),
        "until_s": current.until.map(Time::as_secs_f64),
        "events_per_s": current.history.speed(),
        "parameters": parameters.collect::<Value>(),
        "changes": timeline.changes.iter().map(ToString::to_string).collect::<Value>(),
        "plots": current.history.plots().into_iter().map(|(id, title)| json!({ "id": id, "title": title })).collect::<Value>(),
        "notices": notices.collect::<Value>(),
        "warnings": current.warnings,
    })
}

fn of_sample(run_sample: &RunSample) -> Value {
    let metric = |summary: &MetricSummary| match *summary {
        MetricSummary::Counter(total) => json!({ "total": figure(total) }),
        MetricSummary::Values(count, sum) => json!({ "count": figure(count), "mean": sum / count }),
        MetricSummary::Levels(count, sum) => json!({ "entities": figure(count), "level": sum / count }),
    };
    json!({
        "time_s": run_sample.now.as_secs_f64(),
        "wall_s": run_sample.wall.as_secs_f64(),
        "events": run_sample.events,
        "entities": run_sample.cores.iter().map(|core| core.sample.entities).sum::<usize>(),
        "migrations": run_sample.cores.iter().map(|core| core.sample.stats.migrations).sum::<u64>(),
        "ranks": run_sample.ranks.len(),
        "cores": run_sample.cores.iter().map(of_core).collect::<Value>(),
        "metrics": run_sample.metrics.iter().map(|(name, it)| (name.clone(), metric(it))).collect::<Map<_, _>>(),
    })
}

fn of_core(core: &WorkerSample) -> Value {
    let mut view = json!({
        "events": core.sample.stats.events,
        "entities": core.sample.entities,
        "queued": core.sample.queued,
        "suspended": core.sample.suspended,
        "sent": core.channels.iter().map(|(to, channel)| json!({ "to": to, "events": channel.events })).collect::<Value>(),
    });
    for (name, part) in summary::parts(&core.time) {
        view[format!("{name}_s")] = part.as_secs_f64().into();
    }
    view
}

/// A scenario that repeats the run as it has been steered so far.
pub(super) fn scenario(current: &RunState) -> Value {
    let steering = lock(&current.steering).clone();
    let mut given = current.args.experiment.given.clone();
    given.extend(steering.stop.map(|stop| ("until", values::time_text(stop))));
    json!({ "scenario": record::scenario(&given, current.seed, &steering.timeline), "versions": record::versions() })
}

/// Searches the entities that were kept at the end of the run. A run that has failed keeps none.
pub(super) fn last_entities(state: &State, query: &Query) -> Value {
    let kept: &[EntityView] = state.current.as_ref().map_or(&[], |current| &current.kept_entities);
    let all: usize = state.current.as_ref().map_or(0, |current| current.entity_count);
    let matches: Vec<&EntityView> = kept.iter().filter(|view| query.matches(view)).collect();
    let shown = matches.iter().filter(|view| query.after.is_none_or(|after| view.id > after)).take(query.most);
    let mut answer = entities(matches.len(), shown.copied());
    answer["unsearched"] = (all - kept.len()).into();
    answer
}

/// The metrics by type as an object, or all metrics as the text of a CSV file.
pub(super) fn metrics(metrics: &EntityMetrics, as_csv: bool) -> Value {
    if as_csv { entity_metrics::csv(metrics).into() } else { json!({ "types": entity_metrics::json_by_type(metrics) }) }
}

pub(super) fn entities<'a>(matches: usize, views: impl Iterator<Item = &'a EntityView>) -> Value {
    let wait = |it: &WaitView| {
        json!({
            "method": it.method,
            "for": it.what,
            "since_s": it.since.as_secs_f64(),
            "until_s": it.until.map(Time::as_secs_f64),
            "keeps_entity": it.keeps_entity,
        })
    };
    let entity = |it: &EntityView| {
        json!({
            "id": it.id.to_string(),
            "type": it.ty,
            "core": it.core,
            "host": it.host,
            "down": it.is_down,
            "state": it.state.as_ref().ok().map(of_outline),
            "state_text": it.state.as_ref().map_or_else(String::clone, Outline::to_string),
            "metrics": it.metrics.iter().map(|(name, value)| (name.clone(), figure(*value))).collect::<Map<_, _>>(),
            "suspended": it.suspended,
            "waits": it.waits.iter().map(wait).collect::<Value>(),
            "wait_queue_length": it.wait_queue_length,
            // The first release gave the length of the wait queue this key.
            "in_line": it.wait_queue_length,
        })
    };
    json!({ "matches": matches, "entities": views.map(entity).collect::<Value>() })
}

fn of_outline(outline: &Outline) -> Value {
    match outline {
        Outline::Nothing => Value::Null,
        Outline::Bool(truth) => (*truth).into(),
        Outline::Whole(whole) => {
            serde_json::Number::from_i128(*whole).map_or_else(|| whole.to_string().into(), Value::from)
        }
        Outline::Real(real) => (*real).into(),
        Outline::Text(text) => text.clone().into(),
        Outline::List(items) => items.iter().map(of_outline).collect(),
        Outline::Fields(fields) => fields.iter().map(|(name, field)| (name.clone(), of_outline(field))).collect(),
    }
}
