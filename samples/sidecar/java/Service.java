// A service for Java 17, with the JDK and Gson. Start a sidecar, then: java -cp gson.jar Service.java

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.google.gson.JsonObject;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.Map;
import java.util.concurrent.Executors;

public class Service {
    static final Map<String, String> ENV = System.getenv();
    static final String SIDECAR_URL = ENV.getOrDefault("SIDECAR_URL", "http://127.0.0.1:5103");
    static final HttpClient CLIENT = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
    static final Gson GSON = new Gson();

    record Answer(int status, String envelope) {
        static Answer failure(int status, Exception error) {
            return new Answer(status, GSON.toJson(Map.of("error", Map.of("message", error.toString()))));
        }
    }

    static Answer sidecar(String path, Object body) {
        var request = HttpRequest.newBuilder(URI.create(SIDECAR_URL + path))
                .header("Content-Type", "application/json")
                .header("Authorization", "Bearer " + ENV.getOrDefault("SIDECAR_TOKEN", ""))
                .POST(HttpRequest.BodyPublishers.ofString(GSON.toJson(body)));
        try {
            var answer = CLIENT.send(request.build(), HttpResponse.BodyHandlers.ofString());
            return new Answer(answer.statusCode(), answer.body());
        } catch (IOException | InterruptedException error) {
            return Answer.failure(503, error);
        }
    }

    static Answer dispatch(String path, JsonObject message) {
        var params = message.getAsJsonObject("params");
        return switch (path) {
            case "/greet" -> new Answer(200,
                    GSON.toJson(Map.of("response", "Hello " + params.get("name").getAsString() + ", from Java")));
            // The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
            case "/quote" -> sidecar("/v1/call/prices.get", Map.of("params", params, "meta", message.get("meta")));
            case "/user-created" -> sidecar("/v1/emit/user.welcomed",
                    Map.of("params", Map.of("name", params.get("name"), "by", "java")));
            default -> throw new IllegalArgumentException("No handler at " + path);
        };
    }

    static void register(int port) throws InterruptedException {
        var schema = Map.of(
                "name", "java",
                "settings", Map.of("baseUrl", "http://127.0.0.1:" + port),
                "actions", Map.of(
                        "greet", Map.of("params", Map.of("name", "string|min:1"), "handler", "/greet"),
                        "quote", Map.of("timeout", 10_000, "handler", "/quote")),
                "events", Map.of("user.created", "/user-created"));
        var answer = sidecar("/v1/registry/services", schema);
        for (int tries = 0; tries < 60 && answer.status() == 503; tries++) { // the sidecar may start later
            Thread.sleep(500);
            answer = sidecar("/v1/registry/services", schema);
        }
        if (answer.status() != 200) {
            System.err.println("Could not register: " + answer.envelope());
            System.exit(1);
        }
    }

    public static void main(String[] args) throws Exception {
        System.setProperty("sun.net.httpserver.nodelay", "true"); // or each answer waits 40 ms
        var address = new InetSocketAddress("127.0.0.1", Integer.parseInt(ENV.getOrDefault("PORT", "0")));
        var server = HttpServer.create(address, 512);
        server.setExecutor(Executors.newCachedThreadPool());
        server.createContext("/", exchange -> {
            Answer answer;
            try {
                var message = GSON.fromJson(new InputStreamReader(exchange.getRequestBody(), UTF_8), JsonObject.class);
                answer = dispatch(exchange.getRequestURI().getPath(), message);
            } catch (RuntimeException error) {
                answer = Answer.failure(500, error);
            }
            byte[] body = answer.envelope().getBytes(UTF_8);
            exchange.getResponseHeaders().set("Content-Type", "application/json");
            exchange.sendResponseHeaders(answer.status(), body.length);
            try (var out = exchange.getResponseBody()) {
                out.write(body);
            }
        });
        server.start();
        register(server.getAddress().getPort());
        System.out.println("Registered.");
    }
}
