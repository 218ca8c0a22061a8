<?php
// A service in PHP, with the standard library only. Start a sidecar, then: php service.php
// It serves one request at a time. Behind PHP-FPM, keep the routes and register at deployment.

/** Posts to the sidecar, and returns the status and the envelope. */
function sidecar(string $path, array $body): array
{
    $context = stream_context_create(['http' => [
        'method' => 'POST',
        'header' => ['Content-Type: application/json', 'Authorization: Bearer ' . getenv('SIDECAR_TOKEN')],
        'content' => json_encode($body),
        'ignore_errors' => true,
    ]]);
    $stream = @fopen((getenv('SIDECAR_URL') ?: 'http://127.0.0.1:5103') . $path, 'r', false, $context);
    if ($stream === false) {
        return [503, ['error' => ['message' => error_get_last()['message']]]];
    }
    $statusLine = stream_get_meta_data($stream)['wrapper_data'][0];
    return [(int) explode(' ', $statusLine)[1], json_decode(stream_get_contents($stream))];
}

function dispatch(string $path, object $message): array
{
    return match ($path) {
        '/greet' => [200, ['response' => "Hello {$message->params->name}, from PHP"]],
        // The sidecar's envelope is also a handler's, so a result or an error is passed on as it is.
        '/quote' => sidecar('/v1/call/prices.get', ['params' => $message->params, 'meta' => $message->meta]),
        '/user-created' => sidecar('/v1/emit/user.welcomed', [
            'params' => ['name' => $message->params->name, 'by' => 'php'],
        ]),
    };
}

/** Answers one request. The sidecar always sends a Content-Length. */
function serve($socket): void
{
    $head = (string) stream_get_line($socket, 65536, "\r\n\r\n");
    if (!preg_match('/^POST (\S+).*^content-length: *(\d+)/ims', $head, $found)) {
        return;
    }
    try {
        [$status, $envelope] = dispatch($found[1], json_decode(stream_get_contents($socket, (int) $found[2])));
    } catch (Throwable $error) {
        [$status, $envelope] = [500, ['error' => ['name' => $error::class, 'message' => $error->getMessage()]]];
    }
    $json = json_encode($envelope);
    $length = strlen($json);
    @fwrite($socket, "HTTP/1.1 $status \r\nContent-Type: application/json\r\nContent-Length: $length\r\nConnection: close\r\n\r\n$json");
}

function register(string $address): void
{
    $schema = [
        'name' => 'php',
        'settings' => ['baseUrl' => "http://$address"],
        'actions' => [
            'greet' => ['params' => ['name' => 'string|min:1'], 'handler' => '/greet'],
            'quote' => ['timeout' => 10000, 'handler' => '/quote'],
        ],
        'events' => ['user.created' => '/user-created'],
    ];
    for ($tries = 0; $tries < 60; $tries++) { // the sidecar may start after this program
        [$status, $answer] = sidecar('/v1/registry/services', $schema);
        if ($status !== 503) {
            break;
        }
        usleep(500000);
    }
    if ($status !== 200) {
        fwrite(STDERR, 'Could not register: ' . json_encode($answer) . "\n");
        exit(1);
    }
}

$server = stream_socket_server('tcp://127.0.0.1:' . (getenv('PORT') ?: '0'));
register(stream_socket_get_name($server, false));
echo "Registered.\n";
while ($socket = stream_socket_accept($server, -1)) {
    serve($socket);
    fclose($socket);
}
