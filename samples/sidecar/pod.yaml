# kubectl create secret generic sidecar-token --from-literal=token=choose-one
# kubectl create configmap python-service --from-file=samples/sidecar/python/service.py
# kubectl apply -f samples/sidecar/pod.yaml
apiVersion: v1
kind: Pod
metadata:
  name: python-service
spec:
  # Service links add variables such as NATS_PORT, which could be read as configuration.
  enableServiceLinks: false
  containers:
    - name: sidecar
      image: isomer-sidecar # built from the Dockerfile here, and pushed to your registry
      imagePullPolicy: IfNotPresent
      env:
        - name: TRANSPORTER
          value: nats://nats:4222
        # The kubelet's probes come to the pod's address, so loopback will not do.
        - name: SIDECAR_HOST
          value: 0.0.0.0
        - name: SIDECAR_TOKEN
          valueFrom:
            secretKeyRef: { name: sidecar-token, key: token }
      ports:
        - containerPort: 5103
      livenessProbe:
        httpGet: { path: /live, port: 5103 }
      readinessProbe:
        httpGet: { path: /ready, port: 5103 }
      securityContext:
        runAsNonRoot: true
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false

    - name: service
      image: python:3-slim
      command: [python3, /service/service.py]
      env:
        - name: SIDECAR_TOKEN
          valueFrom:
            secretKeyRef: { name: sidecar-token, key: token }
      # A restarted sidecar knows no services. This restarts the program, which registers again.
      livenessProbe:
        initialDelaySeconds: 30
        timeoutSeconds: 5
        exec:
          command:
            - python3
            - -c
            - >-
              import json, os, urllib.request as web;
              url = os.environ.get("SIDECAR_URL", "http://127.0.0.1:5103") + "/v1/registry/services?onlyLocal";
              request = web.Request(url, headers={"Authorization": "Bearer " + os.environ["SIDECAR_TOKEN"]});
              assert "python" in [row["fullName"] for row in json.load(web.urlopen(request))]
      # Both containers get SIGTERM at once. The program stays until the sidecar has drained.
      lifecycle:
        preStop:
          exec:
            command: [sleep, "7"]
      volumeMounts:
        - { name: service, mountPath: /service, readOnly: true }
  volumes:
    - name: service
      configMap:
        name: python-service
