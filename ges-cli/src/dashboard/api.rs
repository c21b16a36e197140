//! The routes of the dashboard.

use std::str::FromStr;

use ges_core::EntityId;
use ges_runtime::ConfigInternals;
use ges_runtime::watch::Query;
use serde_json::{Map, Value};

use super::next_run::NextRun;
use super::shared::{Command, Phase, SharedState};
use super::views;
use crate::args::parse_pace;
use crate::changes::ParameterTimeline;
use crate::http::{self, Request, Response};
use crate::sync::lock;
use crate::{parameters, values};

const MOST_ENTITIES: usize = 1000;
const MOST_STEPS: u32 = 10_000;

const READ: [&str; 8] =
    ["/", "/api/status", "/api/plot", "/api/entities", "/api/metrics", "/api/pool", "/api/scenario", "/api/result"];
/// The name of each command, and the keys that its body may have.
const COMMANDS: [(&str, &[&str]); 10] = [
    ("pause", &[]),
    ("resume", &[]),
    ("step", &["events"]),
    ("pace", &["factor"]),
    ("stop", &[]),
    ("checkpoint", &[]),
    ("migrate", &["entity", "core"]),
    ("change", &["set"]),
    ("run", &["set", "seed", "cores", "until", "paused"]),
    ("quit", &[]),
];

type Answer<T = Response> = Result<T, Response>;

fn not_an_object(error: &serde_json::Error) -> String {
    let cause = if error.is_data() { "it must begin with `{`".to_owned() } else { crate::json_errors::cause(error) };
    format!("the body is no JSON object: {cause}")
}

fn bad(cause: impl std::fmt::Display) -> Response {
    Response::error(400, cause)
}

fn too_early() -> Response {
    Response::error(409, "the run is still being set up")
}

pub(super) fn answer(shared: &SharedState, request: &Request) -> Response {
    let command = COMMANDS.into_iter().find(|(name, _)| request.path.strip_prefix("/api/") == Some(name));
    let answer = match (&*request.method, &*request.path, command) {
        ("GET", "/", _) => page(),
        ("GET", "/api/status", _) => Ok(Response::json(&views::status(&shared.state()))),
        ("GET", "/api/plot", _) => plot(shared, request),
        ("GET", "/api/entities", _) => query(request).and_then(|query| submit(shared, Command::Entities(query))),
        ("GET", "/api/metrics", _) => metrics(shared, request),
        ("GET", "/api/pool", _) => pool(shared),
        ("GET", "/api/scenario", _) => {
            shared.state().current.as_ref().map(|it| Response::json(&views::scenario(it))).ok_or_else(too_early)
        }
        ("GET", "/api/result", _) => match &shared.state().phase {
            Phase::Ended(result) => Ok(Response::json(result)),
            _ => Err(Response::error(409, "the run has no result")),
        },
        ("POST", _, Some((name, keys))) => Body::read(request, keys)
            .and_then(|body| body.command(name, shared))
            .and_then(|command| submit(shared, command)),
        (_, _, Some(_)) => Err(Response::wrong_method("POST")),
        (_, path, _) if READ.contains(&path) => Err(Response::wrong_method("GET, HEAD")),
        _ => Err(Response::error(404, "there is no such route")),
    };
    answer.unwrap_or_else(|refusal| refusal)
}

fn submit(shared: &SharedState, command: Command) -> Answer {
    carry_out(shared, command).map(|answer| Response::json(&answer))
}

fn carry_out(shared: &SharedState, command: Command) -> Answer<Value> {
    let answer =
        shared.submit(command).ok_or_else(|| Response::error(503, "the run did not get to this, and will not"))?;
    answer.map_err(|refusal| Response::error(409, refusal))
}

fn metrics(shared: &SharedState, request: &Request) -> Answer {
    match request.query("format").unwrap_or("json") {
        "json" => submit(shared, Command::Metrics { as_csv: false }),
        "csv" => {
            let text: Value = carry_out(shared, Command::Metrics { as_csv: true })?;
            Ok(Response::new("text/csv", text.as_str().unwrap_or_default().to_owned()))
        }
        _ => Err(bad("`format` is json or csv")),
    }
}

fn pool(shared: &SharedState) -> Answer {
    let pool = shared.state().pool.clone().ok_or_else(|| Response::error(409, "no run is on a pool of machines"))?;
    let overview = (pool.overview)().map_err(|cause| Response::error(503, cause))?;
    Ok(Response::json(&overview))
}

/// Serves the page with its style and scripts inline, so that no part of it has to be served without the token.
fn page() -> Answer {
    let nonce = http::secret().map_err(|cause| Response::error(500, cause))?;
    let script = [
        include_str!("page/base.js"),
        include_str!("page/plots.js"),
        include_str!("page/metrics.js"),
        include_str!("page/workers.js"),
        include_str!("page/panels.js"),
    ]
    .concat();
    let html = include_str!("page/index.html")
        .replace("<style></style>", &format!("<style nonce=\"{nonce}\">{}</style>", include_str!("page/style.css")))
        .replace("<script></script>", &format!("<script nonce=\"{nonce}\">{script}</script>"));
    let mut response = Response::new("text/html", html);
    response.policy +=
        &format!("; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; img-src blob: data:; connect-src 'self'");
    Ok(response)
}

fn number<T: FromStr>(key: &str, text: Option<&str>) -> Answer<Option<T>> {
    text.map(|text| text.trim().parse().map_err(|_| bad(format_args!("`{key}` cannot be {text:?}")))).transpose()
}

fn entity(text: &str) -> Answer<EntityId> {
    let id = text.trim().rsplit('#').next().and_then(EntityId::parse);
    id.ok_or_else(|| bad(format_args!("{text:?} is no id of an entity, such as #12")))
}

fn query(request: &Request) -> Answer<Query> {
    Ok(Query {
        words: request.query("search").unwrap_or_default().split_whitespace().map(str::to_lowercase).collect(),
        after: request.query("after").map(entity).transpose()?,
        most: number("limit", request.query("limit"))?.unwrap_or(50).min(MOST_ENTITIES),
    })
}

fn plot(shared: &SharedState, request: &Request) -> Answer {
    let [from, to, width, height] = ["from", "to", "width", "height"].map(|key| number::<f64>(key, request.query(key)));
    let id = request.query("id").unwrap_or_default();
    let span = from?.unwrap_or(0.0)..=to?.unwrap_or(f64::MAX);
    let plot = {
        let state = shared.state();
        let current = state.current.as_ref().ok_or_else(too_early)?;
        let run_sample = current.run_sample.as_ref().ok_or_else(too_early)?;
        current
            .history
            .plot(id, &span, run_sample)
            .ok_or_else(|| Response::error(404, format_args!("there is no plot {id:?}")))?
    };
    let pixels = |wanted: Option<f64>, default: u32| wanted.map_or(default, |it| it as u32).clamp(200, 4000);
    match request.query("format").unwrap_or("json") {
        "svg" => Ok(Response::new("image/svg+xml", plot.svg(pixels(width?, 640), pixels(height?, 360)))),
        "csv" => Ok(Response::new("text/csv", plot.table().csv())),
        "json" => Ok(Response::new("application/json", plot.table().json())),
        _ => Err(bad("`format` is json, csv or svg")),
    }
}

/// The JSON object of a POST. A number in it may be given as text.
struct Body(Map<String, Value>);

impl Body {
    fn read(request: &Request, keys: &[&str]) -> Answer<Self> {
        let text = if request.body.trim_ascii().is_empty() { b"{}" } else { &request.body[..] };
        let fields: Map<_, _> = serde_json::from_slice(text).map_err(|error| bad(not_an_object(&error)))?;
        match fields.keys().find(|key| !keys.contains(&key.as_str())) {
            Some(key) => Err(bad(format_args!(
                "this route has no key `{key}`; {}",
                parameters::advice(key, keys.iter().copied())
            ))),
            None => Ok(Self(fields)),
        }
    }

    fn text(&self, key: &str) -> Option<String> {
        self.0.get(key).filter(|value| !value.is_null()).map(values::text)
    }

    fn number<T: FromStr>(&self, key: &str) -> Answer<Option<T>> {
        number(key, self.text(key).as_deref())
    }

    fn settings(&self) -> Answer<Vec<String>> {
        match self.0.get("set") {
            Some(Value::Object(set)) => {
                Ok(set.iter().map(|(key, value)| format!("{key}={}", values::text(value))).collect())
            }
            Some(_) => Err(bad("`set` is an object of parameters and their values")),
            None => Ok(Vec::new()),
        }
    }

    fn command(&self, name: &str, shared: &SharedState) -> Answer<Command> {
        let lacks = |key: &str| bad(format_args!("`{key}` is missing"));
        Ok(match name {
            "pause" => Command::Pause,
            "resume" => Command::Resume,
            "stop" => Command::Stop,
            "checkpoint" => Command::Checkpoint,
            "pace" => Command::Pace(self.text("factor").as_deref().map(parse_pace).transpose().map_err(bad)?),
            "step" => match self.number("events")?.unwrap_or(1) {
                events @ 1..=MOST_STEPS => Command::Step(events),
                _ => return Err(bad(format_args!("`events` is from 1 to {MOST_STEPS}"))),
            },
            "migrate" => Command::Migrate(
                entity(&self.text("entity").ok_or_else(|| lacks("entity"))?)?,
                self.number("core")?.ok_or_else(|| lacks("core"))?,
            ),
            "change" => {
                Command::Change(Some(self.settings()?).filter(|set| !set.is_empty()).ok_or_else(|| lacks("set"))?)
            }
            "run" => Command::Then(Some(self.next(shared)?)),
            _ => Command::Then(None),
        })
    }

    /// Reads the request for a further run. Its settings are validated here, so that a mistake does not stop the
    /// current run.
    fn next(&self, shared: &SharedState) -> Answer<NextRun> {
        let state = shared.state();
        let current =
            state.current.as_ref().filter(|_| !matches!(state.phase, Phase::Starting)).ok_or_else(too_early)?;
        let run = state.run;
        let args = current.args.clone();
        let model = lock(&current.steering).timeline.start.clone();
        drop(state);

        let next = NextRun {
            number: run + 1,
            settings: self.settings()?,
            seed: self.number("seed")?,
            cores: self.number("cores")?,
            until: self.text("until").as_deref().map(values::parse_time).transpose().map_err(bad)?,
            is_paused: self.number("paused")?.unwrap_or(false),
        };
        let (model, args) = next.apply(&model, &args).map_err(bad)?;
        ParameterTimeline::new(model.clone(), &args.experiment.change).map_err(bad)?;
        model.config().and_then(|config| args.apply(config)?.validate()).map_err(bad)?;
        Ok(next)
    }
}
