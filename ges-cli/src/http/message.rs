//! Requests and responses, as the routes see them.

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::http::request::Parts;
use hyper::{Method, header};
use serde_json::{Value, json};

pub(crate) struct Request {
    /// A `HEAD` request has `GET` here. The server leaves out the body of the response to it.
    pub method: String,
    pub path: String,
    query: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Request {
    /// The request with this head, and with no body yet.
    pub(super) fn new(head: &Parts) -> Self {
        let method = if head.method == Method::HEAD { "GET" } else { head.method.as_str() };
        let query = head.uri.query().unwrap_or_default();
        Self {
            method: method.to_owned(),
            path: head.uri.path().to_owned(),
            query: form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
            body: Vec::new(),
        }
    }

    /// The first value of a key in the query.
    pub fn query(&self, key: &str) -> Option<&str> {
        self.query.iter().find(|(name, _)| name == key).map(|(_, value)| &**value)
    }
}

pub(crate) struct Response {
    status: u16,
    kind: &'static str,
    body: String,
    /// The methods of the route, if the request has used another.
    allow: Option<&'static str>,
    /// The `Content-Security-Policy`, which says what a page may load and run.
    pub policy: String,
}

impl Response {
    pub fn new(kind: &'static str, body: String) -> Self {
        Self { status: 200, kind, body, allow: None, policy: "default-src 'none'".to_owned() }
    }

    pub fn json(value: &Value) -> Self {
        Self::new("application/json", format!("{value}\n"))
    }

    pub fn error(status: u16, cause: impl std::fmt::Display) -> Self {
        Self { status, ..Self::json(&json!({ "error": cause.to_string() })) }
    }

    /// The refusal of a route that takes only the methods in the list `allow`.
    pub fn wrong_method(allow: &'static str) -> Self {
        Self { allow: Some(allow), ..Self::error(405, format_args!("this route takes {allow}")) }
    }

    pub(super) fn into_hyper(self) -> hyper::http::Result<hyper::Response<Full<Bytes>>> {
        let policy = format!("{}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'", self.policy);
        let mut response = hyper::Response::builder()
            .status(self.status)
            .header(header::CONTENT_TYPE, format!("{}; charset=utf-8", self.kind))
            .header(header::CONTENT_SECURITY_POLICY, policy)
            .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
            .header(header::REFERRER_POLICY, "same-origin")
            .header(header::CACHE_CONTROL, "no-store");
        if self.status == 401 {
            response = response.header(header::WWW_AUTHENTICATE, "Bearer");
        }
        if let Some(allow) = self.allow {
            response = response.header(header::ALLOW, allow);
        }
        response.body(Full::from(self.body))
    }
}
