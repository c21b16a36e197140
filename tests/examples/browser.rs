//! The dashboard and the report in Chromium, through WebDriver. They run with `--ignored`, and need `chromedriver`.

use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use serde_json::{Value, json};

use crate::served::{Served, after, eventually, http, lines_of};
use crate::{AWKWARD_NAMES, execute_in, folder, json_in, start};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1400,2000";

struct Browser {
    driver: Child,
    address: String,
    session: String,
    downloads: PathBuf,
}

impl Browser {
    fn new(folder: &Path) -> Self {
        let mut driver = start(Command::new("chromedriver").arg("--port=0"));
        let port = after(&lines_of(driver.stdout.take().unwrap()), "successfully on port ");
        drop(lines_of(driver.stderr.take().unwrap()));
        let mut flags = Vec::from_iter(FLAGS.split_whitespace().map(str::to_owned));
        flags.push(format!("--user-data-dir={}", folder.join("profile").display()));
        // Chromium refuses to start as root with its sandbox.
        flags.extend(
            (Command::new("id").arg("-u").output().unwrap().stdout == b"0\n").then(|| "--no-sandbox".to_owned()),
        );
        let (address, downloads) = (format!("127.0.0.1:{}", port.trim_end_matches('.')), folder.join("downloads"));
        let prefs = json!({ "download.default_directory": downloads, "profile.default_content_setting_values.automatic_downloads": 1 });
        let wanted = json!({ "goog:chromeOptions": { "args": flags, "prefs": prefs }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let mut browser = Self { driver, address, session: String::new(), downloads };
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/{}", session["sessionId"].as_str().unwrap());
        browser
    }

    /// The status and the value of the answer.
    fn try_post(&self, route: &str, body: &Value) -> (u16, Value) {
        let (request, head) = (format!("POST /session{}{route}", self.session), format!("Host: {}", self.address));
        let (status, answer) = http(&self.address, &request, &head, &body.to_string());
        (status, serde_json::from_str::<Value>(&answer).unwrap()["value"].take())
    }

    #[track_caller]
    fn post(&self, route: &str, body: Value) -> Value {
        let (status, answer) = self.try_post(route, &body);
        assert_eq!(status, 200, "{route} {body}: {answer}");
        answer
    }

    fn open(&self, served: &Served) {
        self.post("/url", json!({ "url": format!("http://{}/?token={}", served.address, served.token) }));
    }

    /// Of an expression, in which `$` finds an element.
    #[track_caller]
    fn value(&self, expression: &str) -> Value {
        let script = format!("const $ = selector => document.querySelector(selector); return {expression}");
        self.post("/execute/sync", json!({ "script": script, "args": [] }))
    }

    #[track_caller]
    fn until(&self, condition: &str) {
        eventually(condition, || (self.value(&format!("Boolean({condition})")) == true).then_some(()));
    }

    #[track_caller]
    fn until_text(&self, selector: &str, text: &str) {
        self.until(&format!("$({})?.textContent.includes({})", json!(selector), json!(text)));
    }

    #[track_caller]
    fn act(&self, selector: &str, action: &str, body: Value) {
        // The page draws itself anew at times of its own, and may replace the element between the two requests.
        let (status, answer) = eventually(selector, || {
            let (status, element) = self.try_post("/element", &json!({ "using": "css selector", "value": selector }));
            let id = element.as_object().filter(|_| status == 200)?.values().next()?.as_str()?;
            let (status, answer) = self.try_post(&format!("/element/{id}/{action}"), &body);
            (answer["error"] != "stale element reference").then_some((status, answer))
        });
        assert_eq!(status, 200, "{action} on {selector}: {answer}");
    }

    #[track_caller]
    fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    /// In place of what the field has.
    #[track_caller]
    fn write(&self, selector: &str, text: &str) {
        // Control-A, the release of that key, and Backspace.
        self.act(selector, "value", json!({ "text": format!("\u{e009}a\u{e000}\u{e003}{text}") }));
    }

    fn download(&self, name: &str) -> Vec<u8> {
        eventually(name, || std::fs::read(self.downloads.join(name)).ok().filter(|bytes| !bytes.is_empty()))
    }

    #[track_caller]
    fn assert_no_errors(&self) {
        assert_eq!(self.post("/se/log", json!({ "type": "browser" })), json!([]));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        http(&self.address, &format!("DELETE /session{}", self.session), &format!("Host: {}", self.address), "");
        let _ = self.driver.kill().and_then(|()| self.driver.wait());
    }
}

#[test]
#[ignore = "needs a browser"]
fn an_auction_is_watched_paused_and_moved_and_ends_with_its_usual_digest() {
    let (folder, line) = (folder("browser-auction"), "auction --set markets=2 --set consumers=30 --set jobs=100");
    let browser = Browser::new(&folder);
    // At this pace the run would take five minutes.
    let served = Served::dashboard(&folder, &format!("{line} --cores 2 --pace 70 --entity-metrics"));
    browser.open(&served);
    browser.until_text("#state", "running");
    for plot in ["metric:bids", "load"] {
        let curve =
            format!("[...document.querySelectorAll('[data-id=\"{plot}\"] polyline')].at(-1)?.getAttribute('points')");
        browser.until(&format!("{curve}?.split(' ').length > 3"));
        browser.until(&format!("{curve} !== {}", browser.value(&curve)));
    }

    browser.click("#pause");
    browser.until_text("#state", "paused");
    let events = served.get("status")["events"].as_u64().unwrap();
    browser.click("#step");
    browser.until(&format!("$('#fact-events b').textContent.replaceAll(',', '') === '{}'", events + 1));

    browser.write("#search", "provider core:0");
    browser.until("$('#matches').textContent === '10'");
    browser.until_text("#entities tbody tr", "serve waits for");
    browser.click("#entities tbody select option:nth-child(2)");
    browser.until_text("#notices", "to core 1");
    assert_eq!(served.get("entities?search=provider+core:1")["matches"], 11);

    let tool = |name: &str| browser.click(&format!("[data-id=\"metric:bids\"] [name={name}]"));
    for (format, start) in [("svg", &b"<svg"[..]), ("png", b"\x89PNG"), ("csv", b"\"line\",")] {
        tool(format);
        assert!(browser.download(&format!("auction-bids.{format}")).starts_with(start), "{format}");
    }
    browser.until_text("#spreads", "bids");
    browser.click("#metrics");
    assert!(browser.download("auction-metrics.csv").starts_with(b"\"format\",\"scope\","));
    tool("resize");
    browser.click("[data-id=speed] [name=hide]");
    browser.open(&served);
    browser.until("$('.large[data-id=\"metric:bids\"] svg') && $('#shelf [value=speed]') && !$('[data-id=speed]')");

    browser.write("#pace", "\u{e007}");
    eventually("full speed", || served.get("status")["pace"].is_null().then_some(()));
    browser.click("#pause");
    let digest = json_in(&folder, line)["digest"].clone();
    assert_eq!(served.result()["digest"], digest);
    browser.until_text("#fact-digest", digest.as_str().unwrap());
    browser.assert_no_errors();
}

#[test]
#[ignore = "needs a browser"]
fn parameters_are_edited_and_hostile_names_stay_text() {
    let folder = folder("browser-awkward");
    let (browser, served) = (Browser::new(&folder), Served::dashboard(&folder, "awkward --paused"));
    served.post("step", r#"{"events": 9}"#);
    browser.open(&served);
    AWKWARD_NAMES.iter().for_each(|name| browser.until_text("#plots", &name[..name.len().min(24)]));
    [
        "#about",
        "#entities td:nth-child(1)",
        "#entities td:nth-child(3)",
        "#entities tr:nth-child(2) td:nth-child(5)",
        "#spreads",
    ]
    .iter()
    .for_each(|it| browser.until_text(it, AWKWARD_NAMES[0]));

    browser.write("[name=fault]", "panic");
    browser.click("#apply");
    browser.until_text("#notices", "set fault=panic");
    browser.click("#pause");
    browser.until_text("#trouble", AWKWARD_NAMES[0]);
    assert_eq!(browser.value("[document.scripts.length, document.images.length]"), json!([1, 0]));

    browser.write("[name=fault]", "none");
    browser.write("[name=step]", "5");
    browser.write("[name=until]", "20s");
    browser.click("#run");
    assert_eq!(served.result()["metrics"][AWKWARD_NAMES[0]], 5 * 20);

    execute_in(&folder, "awkward sweep --replications 2 --vary fault=none,panic --vary label=<img>,</td><img>,=1+1");
    browser.assert_no_errors();
    browser.post("/url", json!({ "url": format!("file://{}", folder.join("sweep/report.html").display()) }));
    AWKWARD_NAMES.iter().chain(&["</td><img>"]).for_each(|name| browser.until_text("main", name));
    let counts = "[document.scripts.length, document.images.length, document.querySelectorAll('svg').length]";
    // Two plots for each of the four counters, the draw, the end time and the events.
    assert_eq!(browser.value(counts), json!([0, 0, 14]));
}
