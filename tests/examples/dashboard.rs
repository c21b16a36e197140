//! The dashboard's JSON API. `browser` has its page.

use std::path::Path;

use serde_json::{Value, json};

use crate::served::{Served, after, http};
use crate::{AWKWARD_NAMES, execute_in, folder, gist, json_in, number};

pub const AUCTION: &str = "auction --set markets=2 --set consumers=10 --set providers=3 --set jobs=6";

/// Does all that can be done to a paused `AUCTION` of several cores, and expects its record to give the same result.
pub fn steer_and_repeat(served: &Served, folder: &Path) {
    assert_eq!(served.once("paused")["events"], 0);
    assert_eq!(served.post("step", r#"{"events": 300}"#)["steps"].as_array().unwrap().len(), 300);
    assert_eq!(served.get("status")["events"], 300);

    let providers = served.get("entities?search=PROVIDER&limit=2");
    let provider = &providers["entities"][0];
    assert_eq!((&providers["matches"], providers["entities"].as_array().unwrap().len()), (&json!(6), 2));
    assert_eq!(provider["waits"][0]["method"], "serve");
    assert!(provider["wait_queue_length"].is_u64() && provider["wait_queue_length"] == provider["in_line"]);
    let (id, target) = (provider["id"].as_str().unwrap(), 1 - provider["core"].as_u64().unwrap());
    served.post("migrate", &json!({ "entity": id, "core": target }).to_string());
    assert_eq!(served.get(&format!("entities?search={}", id.replace('#', "%23")))["entities"][0]["core"], target);

    let from = served.post("change", r#"{"set": {"job_time": "7s"}}"#)["from"].clone();
    served.post("step", r#"{"events": 100}"#);
    let checkpoint = served.post("checkpoint", "")["file"].clone();
    served.post("resume", "");
    let result = served.result();
    assert_eq!(served.once("ended")["digest"], result["digest"]);
    assert_eq!(result["scenario"]["change"], json!([format!("{}:job_time=7s", from.as_str().unwrap())]));
    assert_ne!(result["digest"], json_in(folder, AUCTION)["digest"]);

    std::fs::write(folder.join("result.json"), served.get("result").to_string()).unwrap();
    std::fs::write(folder.join("scenario.json"), served.get("scenario").to_string()).unwrap();
    let restore = format!("--restore {}", folder.join(checkpoint.as_str().unwrap()).display());
    for again in ["--scenario result.json --cores 1", "--scenario scenario.json", &restore] {
        assert_eq!(gist(&json_in(folder, &format!("auction {again}"))), gist(&result), "{again}");
    }
    assert_eq!(served.get("entities?search=provider")["matches"], 6);

    served.post("run", r#"{"set": {"jobs": 2}, "seed": "9"}"#);
    assert_eq!(gist(&served.result()), gist(&json_in(folder, &format!("{AUCTION} --set jobs=2 --seed 9"))));
    assert_eq!(served.once("ended")["run"], 2);
    served.post("quit", "");
}

#[test]
fn a_steered_run_is_repeated_from_its_record() {
    for (at, way) in
        ["--cores 2", "--cores 2 --protocol time-warp", "--cores 2 --protocol on-demand"].iter().enumerate()
    {
        let folder = folder(&format!("steered-{at}"));
        let mut served = Served::dashboard(&folder, &format!("{AUCTION} {way} --paused --trace t.json"));
        steer_and_repeat(&served, &folder);
        assert_eq!(served.exit_status(), Some(0));
        assert!(folder.join("t.json").exists() && folder.join("t.run2.json").exists());
    }
}

#[test]
fn a_stopped_run_has_the_result_of_one_that_ends_there() {
    let folder = folder("stopped");
    let served = Served::dashboard(&folder, "phold --cores 2 --set entities=32 --until 100y");
    crate::served::eventually("an event", || (served.get("status")["events"] != 0).then_some(()));
    let until = served.post("stop", "")["until"].clone();
    let result = served.result();
    assert_eq!(result["scenario"]["until"], until);
    assert_eq!(
        gist(&json_in(&folder, &format!("phold --set entities=32 --until {}", until.as_str().unwrap()))),
        gist(&result)
    );
}

#[test]
fn steps_count_those_that_the_models_own_driver_takes() {
    let served = Served::dashboard(&folder("driven"), "awkward --set drives=true --paused");
    for events in 1..8 {
        served.post("step", "");
        assert_eq!(served.get("status")["events"], events);
    }
    // It ends when the steps go beyond its end.
    served.post("step", r#"{"events": 1000}"#);
    assert_eq!(served.result()["metrics"][AWKWARD_NAMES[1]], 10);
}

#[test]
fn a_plot_shows_the_rate_of_a_counter_and_keeps_its_name_as_text() {
    let served = Served::dashboard(&folder("plotted"), "awkward --until 50s --set step=3 --paused");
    (0..8).for_each(|_| drop(served.post("step", r#"{"events": 10}"#)));
    served.post("resume", "");
    served.once("ended");
    let rows = served.get("plot?id=metric:%3D1%2B1");
    let (mut time, mut area) = (0.0, 0.0);
    for row in rows.as_array().unwrap() {
        let span = number(&row["simulated time (s)"]) - time;
        (time, area) = (time + span, area + span * number(&row["per simulated second"]));
    }
    assert!(rows.as_array().unwrap().len() > 5 && (area - 150.0).abs() < 1e-6, "{rows}");
    let (_, csv) = served.call("GET /api/plot?id=metric:%3D1%2B1&format=csv", "");
    assert!(csv.lines().skip(1).all(|line| line.starts_with("\"'=1+1\",")), "{csv}");
}

#[test]
fn requests_without_the_token_or_from_elsewhere_are_refused() {
    let served = Served::dashboard(&folder("guarded"), "awkward --paused");
    let (address, token) = (&served.address, &served.token);
    assert!(address.starts_with("127.0.0.1:") && token.len() == 32);
    let bearer = format!("Authorization: Bearer {token}");
    for (request, head, status) in [
        ("GET /", format!("Host: {address}"), 401),
        ("GET /?token=", format!("Host: {address}"), 401),
        (&format!("GET /?token={}", &token[..31]), format!("Host: {address}"), 401),
        ("POST /api/resume", format!("Host: {address}\r\nAuthorization: Bearer {}", "0".repeat(32)), 401),
        ("POST /api/resume", format!("Host: rebound.example\r\n{bearer}"), 403),
        ("POST /api/resume", format!("Host: localhost.example\r\nOrigin: http://localhost.example\r\n{bearer}"), 403),
        ("POST /api/resume", bearer.clone(), 400),
        ("POST /api/resume", format!("Host: {address}\r\nOrigin: http://127.0.0.1:1\r\n{bearer}"), 403),
        ("POST /api/resume", format!("Host: {address}\r\nOrigin: null\r\n{bearer}"), 403),
        ("GET /api/resume", format!("Host: {address}\r\n{bearer}"), 405),
        ("GET /../Cargo.toml", format!("Host: {address}\r\n{bearer}"), 404),
        ("GET / /", format!("Host: {address}\r\n{bearer}"), 400),
        (&format!("GET /?token={token}"), format!("Host: {address}"), 200),
        ("GET /api/status", format!("Host: LOCALHOST:9\r\nOrigin: http://localhost:9\r\n{bearer}"), 200),
        ("GET /api/status", format!("Host: [::1]:9\r\n{bearer}"), 200),
    ] {
        assert_eq!(http(address, request, &head, "").0, status, "{request} {head}");
    }
    assert_eq!(served.get("status")["state"], "paused");
}

#[test]
fn a_mistake_is_named_and_leaves_the_run_as_it_is() {
    let folder = folder("mistaken");
    let served = Served::dashboard(&folder, "awkward --paused --cores 2");
    for (route, body, status, cause) in [
        ("step", "[", 400, "no JSON object"),
        ("step", r#"{"event": 2}"#, 400, "did you mean `events`?"),
        ("step", r#"{"events": 0}"#, 400, "from 1 to"),
        ("pace", r#"{"factor": -1}"#, 400, "a pace is"),
        ("checkpoint", r#"{"file": "x"}"#, 400, "no key `file`"),
        ("migrate", r#"{"entity": "echo", "core": 0}"#, 400, "no id"),
        ("migrate", r#"{"entity": 1}"#, 400, "`core` is missing"),
        ("migrate", r#"{"entity": 1, "core": 2}"#, 409, "no core 2"),
        ("migrate", r#"{"entity": 99, "core": 1}"#, 409, "no entity #99"),
        ("change", r#"{"set": {"mean": 1}}"#, 409, "the live parameters are step, fault"),
        ("change", r#"{"set": {"fault": "panic", "step": -1}}"#, 409, "`step` cannot be"),
        ("run", r#"{"set": {"stop": 1}}"#, 400, "did you mean `step`?"),
        ("run", r#"{"cores": 100000}"#, 400, "from 1 to 1024"),
    ] {
        let (got, answer) = served.call(&format!("POST /api/{route}"), body);
        let error = serde_json::from_str::<Value>(&answer).unwrap()["error"].to_string();
        assert!(got == status && error.contains(cause), "{route} {body}: {got} {answer}");
    }
    served.post("resume", "");
    assert_eq!(gist(&served.result()), gist(&json_in(&folder, "awkward")));

    let (status, _, stderr) = execute_in(&folder, &format!("awkward --dashboard {}", served.address));
    assert!(status == 2 && stderr.contains("cannot serve"), "{stderr}");
}

#[test]
fn a_failed_run_is_shown_and_can_be_followed_by_another() {
    let mut served = Served::dashboard(&folder("failed"), "awkward --set fault=panic");
    assert!(served.once("failed")["error"].as_str().unwrap().contains(AWKWARD_NAMES[0]));
    served.post("run", r#"{"set": {"fault": "none"}, "paused": true}"#);
    assert_eq!(served.once("paused")["run"], 2);
    served.post("change", r#"{"set": {"fault": "panic"}}"#);
    assert_eq!(served.call("POST /api/step", r#"{"events": 9}"#).0, 409);
    served.once("failed");
    served.post("quit", "");
    assert_eq!(served.exit_status(), Some(1));
}

#[test]
fn a_new_run_keeps_the_changes_of_the_parameters_that_it_does_not_set() {
    let served = Served::dashboard(&folder("rerun"), "awkward --change 5s:step=2");
    assert_eq!(served.result()["metrics"][AWKWARD_NAMES[0]], 5 + 10);
    for (body, total) in [(r#"{"seed": 1}"#, 5 + 10), (r#"{"set": {"step": 3}}"#, 30)] {
        served.once("ended");
        served.post("run", body);
        assert_eq!(served.result()["metrics"][AWKWARD_NAMES[0]], total);
    }
}

#[test]
fn the_checkpoint_of_a_run_that_was_quit_goes_on_to_its_own_end() {
    let folder = folder("quit");
    let mut served = Served::dashboard(&folder, "awkward --paused --until 30s --checkpoint run.ckpt");
    served.post("step", r#"{"events": 5}"#);
    served.post("quit", "");
    assert_eq!(served.exit_status(), Some(0));
    assert_eq!(gist(&json_in(&folder, "awkward --restore run.ckpt")), gist(&json_in(&folder, "awkward --until 30s")));
}

#[test]
fn a_signal_saves_a_paused_run() {
    let folder = folder("signalled");
    let mut served = Served::dashboard(&folder, "awkward --paused --checkpoint run.ckpt");
    served.post("step", r#"{"events": 5}"#);
    crate::checkpoints::signal("TERM", served.process.id());
    assert!(after(&served.stderr, "error: ").contains("interrupted") && served.exit_status() == Some(1));
    assert_eq!(gist(&json_in(&folder, "awkward --restore run.ckpt")), gist(&json_in(&folder, "awkward")));
}
