//! The live page's server, on 127.0.0.1 only.
//!
//! It reads copies of the run's state and sends commands through a bounded queue, so no browser
//! can hold up a recording. Every request must name this host, which defeats DNS rebinding; a
//! command must also come from this origin and carry the run's token.

mod pages;
#[cfg(test)]
mod tests;

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::random::unguessable_hex;
use crate::record::live::{Command, LiveState, Mode};
use crate::report::views::STYLE;
use axum::extract::{DefaultBodyLimit, Query, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router};
use pages::Pages;
use serde::Deserialize;
use serde_json::Value;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};
use tokio::sync::oneshot;
use tokio::{net, runtime, task};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    connect-src 'self'; frame-ancestors 'none'";
const PAGE: &str = include_str!("index.html");
const SCRIPT: &str = include_str!("page.js");
/// How long the server outlives the run, so that an open page gets the final state.
const LAST_LOOK: Duration = Duration::from_millis(500);
/// A page that has polled within this time is taken to be open.
const OPEN_PAGE_POLLS_WITHIN: Duration = Duration::from_secs(2);
/// However many pages are open.
const DRAWING_THREADS: usize = 2;
/// Room for the longest note with every byte escaped.
const BODY_BYTES: usize = 8 * limits::NOTE_BYTES;

/// Apart from [`Monitor::start`], so that a port in use is found before a session is begun.
pub fn bind(port: Option<u16>) -> Result<TcpListener> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port.unwrap_or(0))).map_err(refused)
}

fn refused(cause: io::Error) -> Error {
    Error::new(
        format!("cannot serve the monitor: {cause}"),
        "choose another --port, or pass --no-monitor",
    )
}

/// Serves until dropped.
pub struct Monitor {
    shared: Arc<Shared>,
    _stop: oneshot::Sender<()>,
}

struct Shared {
    pages: Pages,
    port: u16,
    token: String,
}

impl Monitor {
    pub fn start(listener: TcpListener, live: Arc<LiveState>) -> Result<Self> {
        let port = listener.local_addr().map_err(refused)?.port();
        let shared = Arc::new(Shared {
            pages: Pages::new(live),
            port,
            token: unguessable_hex()?,
        });
        let stop = serve(listener, router(shared.clone())).map_err(refused)?;
        say!("monitor: http://127.0.0.1:{port}/?token={}", shared.token);
        Ok(Self {
            shared,
            _stop: stop,
        })
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if let Some(polled) = self.shared.pages.last_poll()
            && polled.elapsed() < OPEN_PAGE_POLLS_WITHIN
        {
            thread::sleep(LAST_LOOK);
        }
    }
}

/// Serves on a thread of its own, until what it returns is dropped.
fn serve(listener: TcpListener, router: Router) -> io::Result<oneshot::Sender<()>> {
    listener.set_nonblocking(true)?;
    let runtime = runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(DRAWING_THREADS)
        .build()?;
    let listener = runtime.block_on(async { net::TcpListener::from_std(listener) })?;
    let (stop, stopped) = oneshot::channel();
    thread::spawn(move || {
        runtime.spawn(axum::serve(listener, router).into_future());
        let _ = runtime.block_on(stopped);
    });
    Ok(stop)
}

fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route("/", file("text/html; charset=utf-8", PAGE))
        .route("/page.js", file("text/javascript; charset=utf-8", SCRIPT))
        .route("/style.css", file("text/css; charset=utf-8", STYLE))
        .route("/state", get(state))
        .route("/unit", get(unit))
        .route("/units", get(units))
        .route("/control", post(control))
        .layer(DefaultBodyLimit::max(BODY_BYTES))
        .layer(middleware::from_fn_with_state(shared.clone(), guard))
        .with_state(shared)
}

fn file(content_type: &'static str, content: &'static str) -> MethodRouter<Arc<Shared>> {
    get(move || async move { ([(header::CONTENT_TYPE, content_type)], content) })
}

impl Shared {
    fn allows(&self, request: &Request) -> bool {
        let headers = request.headers();
        self.names_this_server(headers.get(header::HOST), "")
            && (request.method().is_safe() || self.may_command(headers))
    }

    fn names_this_server(&self, value: Option<&HeaderValue>, scheme: &str) -> bool {
        let Some(value) = value else {
            return false;
        };
        ["127.0.0.1", "localhost"]
            .iter()
            .any(|host| *value == format!("{scheme}{host}:{}", self.port))
    }

    fn may_command(&self, headers: &HeaderMap) -> bool {
        let has_token = headers
            .get("x-token")
            .is_some_and(|given| self.is_token(given.as_bytes()));
        has_token && self.names_this_server(headers.get(header::ORIGIN), "http://")
    }

    /// Looks at every byte, so that the time it takes does not tell how many were right.
    fn is_token(&self, given: &[u8]) -> bool {
        let mut difference = 0;
        for (given_byte, true_byte) in given.iter().zip(self.token.bytes()) {
            difference |= given_byte ^ true_byte;
        }
        given.len() == self.token.len() && difference == 0
    }
}

async fn guard(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    if !shared.allows(&request) {
        let advice = "open the whole address that ripplerig printed, with its token";
        return (StatusCode::FORBIDDEN, advice).into_response();
    }
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, next.run(request).await).into_response()
}

async fn state(State(shared): State<Arc<Shared>>) -> Json<Value> {
    Json(shared.pages.state())
}

/// A unit, or a page of units.
#[derive(Deserialize)]
struct Part {
    id: usize,
}

async fn unit(State(shared): State<Arc<Shared>>, Query(part): Query<Part>) -> Response {
    draw(move || shared.pages.unit(part.id)).await
}

async fn units(State(shared): State<Arc<Shared>>, Query(part): Query<Part>) -> Response {
    draw(move || shared.pages.units(part.id)).await
}

/// A panic while drawing fails this request alone.
async fn draw(view: impl FnOnce() -> String + Send + 'static) -> Response {
    match task::spawn_blocking(view).await {
        Ok(html) => Html(html).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase")]
enum Action {
    Pause,
    Resume,
    Stop,
    Note { text: String },
}

async fn control(
    State(shared): State<Arc<Shared>>,
    Json(action): Json<Action>,
) -> (StatusCode, &'static str) {
    let live = &shared.pages.live;
    let command = match action {
        Action::Pause => Command::Pause,
        Action::Resume => Command::Resume,
        Action::Stop => Command::Stop,
        Action::Note { .. } if live.mode == Mode::Replay => {
            return (StatusCode::CONFLICT, "a replay takes no notes");
        }
        Action::Note { text } if (1..=limits::NOTE_BYTES).contains(&text.trim().len()) => {
            Command::Note(text.trim().to_owned())
        }
        Action::Note { .. } => {
            return (
                StatusCode::UNPROCESSABLE_ENTITY,
                "the note is empty or too long",
            );
        }
    };
    if live.command(command) {
        (StatusCode::OK, "")
    } else {
        (StatusCode::CONFLICT, "the run has ended")
    }
}
