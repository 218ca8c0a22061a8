# A service in Crystal, with the standard library only. Start a sidecar, then: crystal service.cr
require "http"
require "json"

SIDECAR_URL = ENV.fetch("SIDECAR_URL", "http://127.0.0.1:5103")

# Posts to the sidecar, and returns the status and the envelope.
def sidecar(path, body) : {Int32, String}
  headers = HTTP::Headers{"Content-Type" => "application/json", "Authorization" => "Bearer #{ENV["SIDECAR_TOKEN"]?}"}
  answer = HTTP::Client.post(SIDECAR_URL + path, headers, body.to_json)
  {answer.status_code, answer.body}
rescue error : IO::Error
  {503, {error: {message: error.message}}.to_json}
end

def dispatch(request) : {Int32, String}
  message = JSON.parse(request.body || "{}")
  case request.path
  when "/greet"
    {200, {response: "Hello #{message["params"]["name"]}, from Crystal"}.to_json}
  when "/quote"
    # The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
    sidecar("/v1/call/prices.get", {params: message["params"], meta: message["meta"]})
  when "/user-created"
    sidecar("/v1/emit/user.welcomed", {params: {name: message["params"]["name"], by: "crystal"}})
  else
    {404, {error: {message: "No such handler"}}.to_json}
  end
rescue error
  {500, {error: {name: error.class.name, message: error.message}}.to_json}
end

def register(address)
  schema = {
    name:     "crystal",
    settings: {baseUrl: "http://#{address}"},
    actions:  {
      greet: {params: {name: "string|min:1"}, handler: "/greet"},
      quote: {timeout: 10_000, handler: "/quote"},
    },
    events: {"user.created": "/user-created"},
  }
  status, answer = 503, ""
  60.times do # the sidecar may start after this program
    status, answer = sidecar("/v1/registry/services", schema)
    break unless status == 503
    sleep 0.5.seconds
  end
  abort "Could not register: #{answer}" unless status == 200
end

server = HTTP::Server.new do |context|
  status, envelope = dispatch(context.request)
  context.response.status_code = status
  context.response.content_type = "application/json"
  context.response.print envelope
end

register(server.bind_tcp("127.0.0.1", ENV.fetch("PORT", "0").to_i))
puts "Registered."
STDOUT.flush
server.listen
