# A service in Ruby, with the standard library only. Start a sidecar, then: ruby service.rb
require "json"
require "net/http"
require "socket"

SIDECAR_URL = ENV.fetch("SIDECAR_URL", "http://127.0.0.1:5103")

# Posts to the sidecar, and returns the status and the envelope.
def sidecar(path, body)
  headers = { "Content-Type" => "application/json", "Authorization" => "Bearer #{ENV["SIDECAR_TOKEN"]}" }
  answer = Net::HTTP.post(URI(SIDECAR_URL + path), JSON.generate(body), headers)
  [answer.code.to_i, JSON.parse(answer.body)]
rescue SystemCallError => error
  [503, { error: { message: error.message } }]
end

ROUTES = {
  "/greet" => ->(call) { [200, { response: "Hello #{call["params"]["name"]}, from Ruby" }] },
  # The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
  "/quote" => ->(call) { sidecar("/v1/call/prices.get", call.slice("params", "meta")) },
  "/user-created" => lambda { |event|
    sidecar("/v1/emit/user.welcomed", { params: { name: event["params"]["name"], by: "ruby" } })
  },
}.freeze

def dispatch(path, body)
  ROUTES.fetch(path).call(JSON.parse(body))
rescue StandardError => error
  [500, { error: { name: error.class.name, message: error.message } }]
end

# Ruby's standard library has no HTTP server. The sidecar always sends a Content-Length.
def serve(socket)
  while (head = socket.gets("\r\n\r\n"))
    status, envelope = dispatch(head.split[1], socket.read(head[/^content-length: *(\d+)/i, 1].to_i))
    json = JSON.generate(envelope)
    socket.write("HTTP/1.1 #{status} \r\nContent-Type: application/json\r\nContent-Length: #{json.bytesize}\r\n\r\n#{json}")
  end
rescue SystemCallError
  # The sidecar hangs up when a call times out or is cancelled.
ensure
  socket.close
end

def register(port)
  schema = {
    name: "ruby",
    settings: { baseUrl: "http://127.0.0.1:#{port}" },
    actions: {
      greet: { params: { name: "string|min:1" }, handler: "/greet" },
      quote: { timeout: 10_000, handler: "/quote" },
    },
    events: { "user.created" => "/user-created" },
  }
  status = answer = nil
  60.times do # the sidecar may start after this program
    status, answer = sidecar("/v1/registry/services", schema)
    break unless status == 503

    sleep 0.5
  end
  abort "Could not register: #{answer}" unless status == 200
end

$stdout.sync = true
server = TCPServer.new("127.0.0.1", ENV.fetch("PORT", "0").to_i)
register(server.addr[1])
puts "Registered."
loop { Thread.new(server.accept) { |socket| serve(socket) } }
