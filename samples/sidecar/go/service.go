// A service in Go, with the standard library only. Start a sidecar, then: go run service.go
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"time"
)

type object = map[string]any

// message is what the sidecar posts to a handler.
type message struct {
	Params object `json:"params"`
	Meta   object `json:"meta"`
}

var client = http.Client{Timeout: 30 * time.Second}

func env(name, otherwise string) string {
	if value := os.Getenv(name); value != "" {
		return value
	}
	return otherwise
}

func failure(status int, err error) (int, object) {
	return status, object{"error": object{"message": err.Error()}}
}

// sidecar posts to the sidecar, and returns the status and the envelope.
func sidecar(path string, body object) (int, object) {
	data, err := json.Marshal(body)
	if err != nil {
		return failure(500, err)
	}
	url := env("SIDECAR_URL", "http://127.0.0.1:5103") + path
	request, err := http.NewRequest("POST", url, bytes.NewReader(data))
	if err != nil {
		return failure(500, err)
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Authorization", "Bearer "+os.Getenv("SIDECAR_TOKEN"))
	answer, err := client.Do(request)
	if err != nil {
		return failure(503, err)
	}
	defer answer.Body.Close()
	var envelope object
	if err := json.NewDecoder(answer.Body).Decode(&envelope); err != nil {
		return failure(502, err)
	}
	return answer.StatusCode, envelope
}

func handle(path string, serve func(message) (int, object)) {
	http.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
		var body message
		var status int
		var envelope object
		if err := json.NewDecoder(r.Body).Decode(&body); err != nil {
			status, envelope = failure(400, err)
		} else {
			status, envelope = serve(body)
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		json.NewEncoder(w).Encode(envelope)
	})
}

func register(baseURL string) {
	schema := object{
		"name":     "go",
		"settings": object{"baseUrl": baseURL},
		"actions": object{
			"greet": object{"params": object{"name": "string|min:1"}, "handler": "/greet"},
			"quote": object{"timeout": 10000, "handler": "/quote"},
		},
		"events": object{"user.created": "/user-created"},
	}
	status, answer := sidecar("/v1/registry/services", schema)
	// The sidecar may start after this program.
	for tries := 0; status == 503 && tries < 60; tries++ {
		time.Sleep(500 * time.Millisecond)
		status, answer = sidecar("/v1/registry/services", schema)
	}
	if status != 200 {
		log.Fatalf("Could not register: %v", answer)
	}
}

func main() {
	handle("/greet", func(call message) (int, object) {
		return 200, object{"response": fmt.Sprintf("Hello %v, from Go", call.Params["name"])}
	})
	// The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
	handle("/quote", func(call message) (int, object) {
		return sidecar("/v1/call/prices.get", object{"params": call.Params, "meta": call.Meta})
	})
	handle("/user-created", func(event message) (int, object) {
		welcomed := object{"name": event.Params["name"], "by": "go"}
		return sidecar("/v1/emit/user.welcomed", object{"params": welcomed})
	})

	listener, err := net.Listen("tcp", "127.0.0.1:"+env("PORT", "0"))
	if err != nil {
		log.Fatal(err)
	}
	register("http://" + listener.Addr().String())
	fmt.Println("Registered.")
	log.Fatal(http.Serve(listener, nil))
}
