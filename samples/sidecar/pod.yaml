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
        # The pod is unready for as long as the program is down.
        - name: SIDECAR_UNREADY_FOR
          value: "0"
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
      # A restarted sidecar finds the program's registration here.
      volumeMounts:
        - { name: registrations, mountPath: /var/lib/isomer }

    - name: service
      image: python:3-slim
      command: [python3, /service/service.py]
      env:
        - name: SIDECAR_TOKEN
          valueFrom:
            secretKeyRef: { name: sidecar-token, key: token }
      # Both containers get SIGTERM at once. The program stays until the sidecar has drained.
      lifecycle:
        preStop:
          exec:
            command: [sleep, "7"]
      volumeMounts:
        - { name: service, mountPath: /service, readOnly: true }
  volumes:
    - name: registrations
      emptyDir: {}
    - name: service
      configMap:
        name: python-service
