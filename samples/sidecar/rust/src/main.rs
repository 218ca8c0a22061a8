//! A service in Rust. Start a sidecar, then: cargo run

use serde_json::{json, Value};
use std::{env, error::Error, thread, time::Duration};
use tiny_http::{Header, Request, Response, Server};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// An HTTP status, and an envelope.
type Answer = (i32, Value);

fn setting(name: &str, default: &str) -> String {
    env::var(name).unwrap_or_else(|_| default.into())
}

fn sidecar(path: &str, body: &Value) -> Result<Answer> {
    let token = setting("SIDECAR_TOKEN", "");
    let answer = minreq::post(setting("SIDECAR_URL", "http://127.0.0.1:5103") + path)
        .with_header("Content-Type", "application/json")
        .with_header("Authorization", format!("Bearer {token}"))
        .with_body(body.to_string())
        .with_timeout(30)
        .send()?;
    let envelope = serde_json::from_slice(answer.as_bytes())?;
    Ok((answer.status_code, envelope))
}

fn dispatch(request: &mut Request) -> Result<Answer> {
    let message: Value = serde_json::from_reader(request.as_reader())?;
    let params = &message["params"];
    match request.url() {
        "/greet" => {
            let name = params["name"].as_str().ok_or("'name' must be text")?;
            let greeting = format!("Hello {name}, from Rust");
            Ok((200, json!({ "response": greeting })))
        }
        // The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
        "/quote" => sidecar(
            "/v1/call/prices.get",
            &json!({ "params": params, "meta": message["meta"] }),
        ),
        "/user-created" => sidecar(
            "/v1/emit/user.welcomed",
            &json!({ "params": { "name": params["name"], "by": "rust" } }),
        ),
        path => Err(format!("No handler at {path}").into()),
    }
}

fn serve(mut request: Request) {
    let (status, envelope) = dispatch(&mut request)
        .unwrap_or_else(|error| (500, json!({ "error": { "message": error.to_string() } })));
    let response = Response::from_data(envelope.to_string())
        .with_status_code(status)
        .with_header(Header::from_bytes("Content-Type", "application/json").unwrap());
    // The sidecar hangs up when a call times out or is cancelled.
    request.respond(response).ok();
}

fn register(base_url: String) -> Result<()> {
    let schema = json!({
        "name": "rust",
        "settings": { "baseUrl": base_url },
        "actions": {
            "greet": { "params": { "name": "string|min:1" }, "handler": "/greet" },
            "quote": { "timeout": 10_000, "handler": "/quote" },
        },
        "events": { "user.created": "/user-created" },
    });
    for _ in 0..60 {
        match sidecar("/v1/registry/services", &schema) {
            Ok((200, _)) => return Ok(()),
            // The sidecar may start after this program.
            Ok((503, _)) | Err(_) => thread::sleep(Duration::from_millis(500)),
            Ok((_, refusal)) => return Err(format!("Could not register: {refusal}").into()),
        }
    }
    Err("Could not register: no sidecar is ready".into())
}

fn main() -> Result<()> {
    let server = Server::http(format!("127.0.0.1:{}", setting("PORT", "0")))?;
    register(format!("http://{}", server.server_addr()))?;
    println!("Registered.");
    for request in server.incoming_requests() {
        thread::spawn(|| serve(request));
    }
    Ok(())
}
