//! What RFC 9110 and RFC 9112 ask of the server behind the dashboard and `--prometheus`.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use crate::served::{Served, connect};
use crate::{command_in, folder, start};

fn paused(name: &str) -> Served {
    Served::dashboard(&folder(name), "awkward --paused")
}

/// The head of a request with the token. Each of `more` is a further line.
fn head(served: &Served, request: &str, more: &[&str]) -> String {
    let more = String::from_iter(more.iter().map(|line| format!("{line}\r\n")));
    format!("{request} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {}\r\n{more}\r\n", served.token)
}

/// All that the server sends in answer to these bytes.
fn exchange(served: &Served, request: &str) -> String {
    let mut stream = connect(&served.address);
    stream.write_all(request.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    std::io::read_to_string(stream).unwrap()
}

fn status(response: &str) -> u16 {
    response[9..12].parse().unwrap()
}

fn header<'a>(response: &'a str, name: &str) -> Option<&'a str> {
    let mut fields = response.lines().take_while(|line| !line.is_empty()).filter_map(|line| line.split_once(": "));
    fields.find(|field| field.0.eq_ignore_ascii_case(name)).map(|field| field.1)
}

fn body(response: &str) -> &str {
    response.split_once("\r\n\r\n").unwrap().1
}

#[test]
fn head_gets_the_headers_of_get_and_no_body() {
    let served = paused("http-head");
    for (path, wanted) in [("/", 200), ("/api/scenario", 200), ("/nowhere", 404)] {
        let [whole, bare] =
            ["GET", "HEAD"].map(|method| exchange(&served, &head(&served, &format!("{method} {path}"), &[])));
        assert_eq!((status(&bare), body(&bare)), (wanted, ""), "{path}");
        assert_eq!(header(&bare, "Content-Length"), Some(&*body(&whole).len().to_string()), "{path}");
        assert_eq!(header(&bare, "Content-Type"), header(&whole, "Content-Type"), "{path}");
        assert!(header(&bare, "Date").is_some_and(|date| date.ends_with(" GMT")), "{bare}");
    }
}

#[test]
fn a_wrong_method_is_told_the_right_ones() {
    let dashboard = paused("http-allow");
    let prometheus =
        Served::new(start(&mut command_in(&folder("http-allow-metrics"), "awkward --prometheus 0 --set fault=hang")));
    for (served, request, allowed) in [
        (&dashboard, "GET /api/resume", "POST"),
        (&dashboard, "HEAD /api/resume", "POST"),
        (&dashboard, "POST /api/status", "GET, HEAD"),
        (&dashboard, "DELETE /", "GET, HEAD"),
        (&prometheus, "POST /metrics", "GET, HEAD"),
    ] {
        let response = exchange(served, &head(served, request, &[]));
        assert_eq!((status(&response), header(&response, "Allow")), (405, Some(allowed)), "{request}");
    }
    assert_eq!(status(&exchange(&prometheus, &head(&prometheus, "HEAD /metrics", &[]))), 200);
    assert_eq!(dashboard.get("status")["state"], "paused");
}

#[test]
fn a_body_may_come_in_chunks() {
    let served = paused("http-chunks");
    let chunked = head(&served, "POST /api/step", &["Transfer-Encoding: chunked"]);
    let chunks = "4;note=x\r\n{\"ev\r\n9\r\nents\": 3}\r\n0\r\nA-Trailer: y\r\n\r\n";
    assert_eq!(status(&exchange(&served, &format!("{chunked}{chunks}"))), 200);

    let too_many = format!("10000\r\n{}\r\n", " ".repeat(1 << 16)).repeat(17) + "0\r\n\r\n";
    for (chunks, wanted) in [("x\r\n{}\r\n0\r\n\r\n", 400), ("2\r\n{}\r\n", 400), (&too_many, 413)] {
        assert_eq!(status(&exchange(&served, &format!("{chunked}{chunks}"))), wanted, "{chunks:.20}");
    }
    assert_eq!(served.get("status")["events"], 3);
}

#[test]
fn a_client_that_expects_100_continue_gets_that_or_the_refusal_before_it_sends_its_body() {
    let served = paused("http-continue");
    let first_answer = |head: &str| {
        let mut stream = connect(&served.address);
        stream.write_all(head.as_bytes()).unwrap();
        let mut start = [0; 25];
        stream.read_exact(&mut start).unwrap();
        (stream, String::from_utf8_lossy(&start).into_owned())
    };
    let expecting = head(&served, "POST /api/step", &["Expect: 100-continue", "Content-Length: 13"]);
    let (mut stream, answer) = first_answer(&expecting);
    assert_eq!(answer, "HTTP/1.1 100 Continue\r\n\r\n");
    stream.write_all(br#"{"events": 2}"#).unwrap();
    assert_eq!(status(&std::io::read_to_string(stream).unwrap()), 200);
    assert_eq!(served.get("status")["events"], 2);

    assert_eq!(status(&first_answer(&expecting.replace(&served.token, "wrong")).1), 401);
    assert_eq!(status(&first_answer(&expecting.replace("Length: 13", "Length: 1048577")).1), 413);
}

#[test]
fn a_request_that_is_ambiguous_or_too_large_is_refused_and_does_nothing() {
    let served = paused("http-ambiguous");
    let long_line = format!("Cookie: {}", "x".repeat(64 << 10));
    for (lines, wanted) in [
        (&["Content-Length: 0", "Content-Length: 2"][..], 400),
        (&["Content-Length: 2", "Content-Length: 0"], 400),
        (&["Content-Length: +2"], 400),
        (&["Content-Length: two"], 400),
        (&["Content-Length: 3"], 400),
        (&["Transfer-Encoding: gzip"], 400),
        (&["Transfer-Encoding: gzip, chunked"], 501),
        (&["Host: localhost"], 400),
        (&[&long_line], 431),
    ] {
        let request = head(&served, "POST /api/step", lines) + "{}";
        assert_eq!(status(&exchange(&served, &request)), wanted, "{:.40}", lines[0]);
    }
    assert_eq!(served.get("status")["events"], 0);
}

#[test]
fn the_host_in_an_absolute_target_counts_in_place_of_the_header() {
    let served = paused("http-absolute");
    for (host, wanted) in [("localhost:1", 200), ("rebound.example", 403)] {
        let request = head(&served, &format!("GET http://{host}/api/status"), &[]);
        assert_eq!(status(&exchange(&served, &request)), wanted, "{host}");
    }
}

#[test]
fn idle_connections_lock_nobody_out() {
    let served = paused("http-idle");
    // Some send nothing, some half a head, and some a head without its body. The limit is 128.
    let starts = [String::new(), "GET / HT".to_owned(), head(&served, "POST /api/step", &["Content-Length: 2"])];
    let open = |at: usize| {
        let mut stream = connect(&served.address);
        stream.write_all(starts[at % 3].as_bytes()).unwrap();
        stream
    };
    let mut idle = Vec::<TcpStream>::new();
    for _ in 0..3 {
        idle.extend((0..100).map(open));
        assert_eq!(served.get("status")["events"], 0);
    }
    // The oldest has made room, so the connections do not use up the descriptors of the run.
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
    #[cfg(target_os = "linux")]
    assert!(std::fs::read_dir(format!("/proc/{}/fd", served.process.id())).unwrap().count() < 128 + 32);
}
