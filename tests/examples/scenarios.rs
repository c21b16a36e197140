//! Scenario files, live parameters, and results that are run again.

use std::fs;

use crate::{AWKWARD_NAMES, SHORT_RUNS, csv_file, execute_in, folder, gist, json_in, succeed_in};

const SCENARIO: &str = r#"
seed = 3
until = "40s"
Warm-Up = "500ms"

[parameters]
load = "80%"
service = "2.5ms"

[[change]]
at = "20s"
load = 0.25
"#;
const FLAGS: &str = "--seed 3 --until 40s --warm-up 0.5s --set load=0.8 --set service=2500us --change 20s:load=0.25";

#[test]
fn a_scenario_is_its_flags_and_flags_override_it() {
    let folder = folder("scenario-flags");
    fs::write(folder.join("a.toml"), SCENARIO).unwrap();
    let utf16 = format!("\u{feff}{}", SCENARIO.replace('\n', "\r\n"));
    fs::write(folder.join("b.toml"), Vec::from_iter(utf16.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();
    for (file, more) in [("a.toml", ""), ("b.toml", ""), ("a.toml", "--seed 4 --set load=0.1")] {
        let expected = json_in(&folder, &format!("mm1 {FLAGS} {more}"));
        assert_eq!(gist(&json_in(&folder, &format!("mm1 {more} --scenario {file}"))), gist(&expected), "{file} {more}");
    }
    succeed_in(&folder, "mm1 check --scenario a.toml");
}

#[test]
fn a_mistake_gets_its_line_and_a_suggestion() {
    let folder = folder("scenario-mistakes");
    for (text, message) in [
        ("\nsede = 3", "s.toml:2: a scenario has no key `sede`; did you mean `seed`?"),
        ("[parameters]\n\nservise = '1s'", "s.toml:3: the model has no parameter `servise`; did you mean `service`?"),
        ("[parameters]\nservice = 25", "s.toml:2: `service` cannot be \"25\""),
        ("[parameters]\nservice = 25ms", "goes in quotes"),
        ("[parameters]\nload = 0,5", "decimal point"),
        ("[parameters]\nseed = 1", "s.toml:2: `seed` is no parameter"),
        ("cores = 0", "s.toml:1: `cores` cannot be"),
        ("protocol = timeout", "a text goes in quotes"),
        (r#"platform = "C:\new\topology.xml""#, "in single quotes"),
        ("load = 0.5", "under `[parameters]`"),
        ("protocol = 'fast'", "s.toml:1: `protocol` cannot be \"fast\": it is one of auto"),
        ("[[change]]\nat = '1s'\nservice = '1s'", "s.toml:3: `service` cannot change during a run"),
        ("[sweep]\nreplicatons = 3", "s.toml:2: `[sweep]` has no key `replicatons`; did you mean `replications`?"),
        ("[sweep.vary]\nlod = [1, 2]", "s.toml:2: the model has no parameter `lod`"),
        ("format = 2\nnovel = 1", "this GES reads format 1"),
        ("seed = 'x'", "s.toml:1: `seed` cannot be \"x\": write a whole number"),
        ("[sweep]\nreplications = 1.5", "s.toml:2: `replications` cannot be \"1.5\": write a whole number from 1"),
        ("[parameters]\nload = { a = 1 }", "write a finite number"),
        ("[parameters]\nspread = 'normal'", "write one of `exponential`, `uniform`, `constant`"),
        ("{\n\"seed\": 1,\n}", "s.toml:3: at the end of `}`, JSON allows no comma before a closing bracket"),
        ("{\"until\": 5s}", "s.toml:1: at the end of `{\"until\": 5s`, `,` or `}` must come here"),
        ("{\"scenario\": {\"seed\": 1", "it was cut off"),
        ("{\"seed\": 1}\n{\"seed\": 2}", "s.toml:2: at the end of `{`, more follows the JSON object"),
        ("{\"scenario\": 3}", "s.toml: its `scenario` is 3, and must be an object"),
        ("[\n{\"seed\": 1}]", "s.toml: it is a list in JSON"),
    ] {
        fs::write(folder.join("s.toml"), text).unwrap();
        let (status, stdout, stderr) = execute_in(&folder, "mm1 --scenario s.toml");
        assert!(status == 2 && stdout.is_empty() && stderr.contains(message), "{text}: {stderr}");
    }
}

#[test]
fn every_result_is_a_scenario_that_gives_it_again() {
    let folder = folder("scenario-results");
    for line in SHORT_RUNS.into_iter().chain(["awkward --set label=12", "phold --until 3s --delay 2s --ties 4"]) {
        let result = json_in(&folder, &format!("{line} --seed 18446744073709551615"));
        fs::write(folder.join("result.json"), result.to_string()).unwrap();
        let again = json_in(&folder, &format!("{} --scenario result.json", line.split(' ').next().unwrap()));
        assert_eq!((gist(&again), &again["scenario"]), (gist(&result), &result["scenario"]), "{line}");
        assert_eq!(result["versions"]["ges"], env!("CARGO_PKG_VERSION"));
    }
}

#[test]
fn a_changed_input_file_gets_a_warning() {
    let folder = folder("scenario-inputs");
    let table =
        |bytes: u32| fs::write(folder.join("in.csv"), format!("src,dst,start_s,bytes\nh0,h1,0,{bytes}\n")).unwrap();
    table(100);
    fs::write(folder.join("result.json"), succeed_in(&folder, "transfers --set input=in.csv --json")).unwrap();
    let has_warned = || execute_in(&folder, "transfers --scenario result.json").2.contains("in.csv is not as it was");
    assert!(!has_warned());
    table(200);
    assert!(has_warned());
}

#[test]
fn a_change_holds_from_its_time_on() {
    // The answers come at 0.1 s, 1.1 s and so on.
    let total = |flags: &str| {
        json_in(&folder("scenario-changes"), &format!("awkward {flags}"))["metrics"][AWKWARD_NAMES[1]].clone()
    };
    assert_eq!(total("--change 4.1s:step=100"), 4 + 600);
    assert_eq!(total("--change 9s:step=0 --change 4.100000001s:step=100 --cores 2 --placement shuffle"), 5 + 400);
}

#[test]
fn a_flag_fixes_what_the_scenario_would_vary() {
    let folder = folder("scenario-sweep");
    fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/mm1.toml"), folder.join("s.toml")).unwrap();
    succeed_in(&folder, "mm1 sweep --scenario s.toml --set spread=constant --replications 1 --until 11s");
    let runs = csv_file(&folder.join("sweep/runs.csv"));
    assert_eq!(Vec::from_iter(runs.iter().map(|run| &*run["load"])), ["0.1", "0.3", "0.5", "0.7", "0.9"]);
}

#[test]
fn none_in_a_scenario_is_no_value() {
    let folder = folder("scenario-none");
    fs::write(folder.join("s.toml"), "[parameters]\nprocessors = 'none'\ntrace = 'none'").unwrap();
    fs::write(folder.join("t.toml"), "[parameters]\nprocessors = 8\ntrace = 'missing'").unwrap();
    let plain = json_in(&folder, "batch --until 1h");
    for flags in ["--scenario s.toml", "--scenario t.toml --set processors=none --set trace=None"] {
        assert_eq!(json_in(&folder, &format!("batch --until 1h {flags}"))["scenario"], plain["scenario"], "{flags}");
    }
    // A file of that name is still read.
    fs::write(folder.join("none"), "").unwrap();
    assert!(execute_in(&folder, "batch --scenario s.toml").2.contains("none: there are no jobs"));
}

#[test]
fn a_duration_of_2_to_the_64_seconds_is_refused_without_a_panic() {
    let folder = folder("scenario-durations");
    for duration in ["18446744073709551616s", "18446744073709551615s1000ms"] {
        fs::write(folder.join("s.toml"), format!("[[change]]\nat = '{duration}'\nload = 0.1")).unwrap();
        for flag in ["--until D", "--delay D", "--set service=D", "sweep --vary service=1s,D", "--scenario s.toml"] {
            let (status, _, stderr) = execute_in(&folder, &format!("mm1 {}", flag.replace('D', duration)));
            assert!(status == 2 && stderr.contains("too large") && !stderr.contains("panic"), "{flag}: {stderr}");
        }
    }
    let (status, _, stderr) = execute_in(&folder, "mm1 --set service=18446744073709551615s");
    assert!(status == 2 && !stderr.contains("panic"), "{stderr}");
}

#[test]
fn a_key_that_stands_twice_in_json_is_named() {
    let folder = folder("scenario-twice");
    let warnings = |parameters: &str| {
        fs::write(folder.join("s.json"), format!(r#"{{"until": "2s", "parameters": {{{parameters}}}}}"#)).unwrap();
        execute_in(&folder, "phold --scenario s.json").2
    };
    assert!(warnings(r#""entities": 4, "entities": 8"#).contains(r#"has the key "entities" twice"#));
    assert_eq!(warnings(r#""entities": 4, "population": 8"#), "");
}
