# One gcsnode on every host. It needs an image and a Secret: see docs/deployment.md.
apiVersion: v1
kind: Namespace
metadata:
  name: gcsnode
  labels:
    # No stricter level admits hostPath or hostNetwork.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: Service
metadata:
  name: gcsnode
  namespace: gcsnode
  labels:
    app.kubernetes.io/name: gcsnode
spec:
  clusterIP: None
  # A node needs its neighbours in order to become ready, so the name must list it before.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: gcsnode
  ports:
    - {name: protocol, port: 7319, protocol: UDP}
    - {name: metrics, port: 9319, protocol: TCP}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: gcsnode
  namespace: gcsnode
data:
  gcsnode.toml: |
    # Zones and racks need no labels: the nodes find them by their round trips.
    [discovery]
    name = "gcsnode.gcsnode.svc:7319"

    # Without a reference the cluster keeps a time of its own. This follows the hosts' clocks.
    #[[reference]]
    #kind = "system"
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: gcsnode
  namespace: gcsnode
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: gcsnode
  template:
    metadata:
      labels:
        app.kubernetes.io/name: gcsnode
    spec:
      # No overlay adds to a link's error, and a restarted pod keeps its address and its neighbours.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      securityContext:
        runAsNonRoot: true
        runAsUser: 7319
        runAsGroup: 7319
        fsGroup: 7319
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # The kubelet makes host folders for root, and fsGroup does not apply to them.
        - name: own-folders
          image: registry.example/gcsnode:latest
          command: [chown, "7319:7319", /run/gcsnode, /var/lib/gcsnode]
          securityContext:
            runAsNonRoot: false
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [CHOWN]}
          volumeMounts:
            - {name: run, mountPath: /run/gcsnode}
            - {name: state, mountPath: /var/lib/gcsnode}
      containers:
        - name: gcsnode
          image: registry.example/gcsnode:latest
          env:
            - {name: GCSNODE_CONFIG, value: /etc/gcsnode/gcsnode.toml}
            - name: GCSNODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
            # Only the host's cluster address, and none that faces elsewhere.
            - name: GCSNODE_LISTEN
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
            - name: GCSNODE_SERVE_METRICS
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          ports:
            - {name: protocol, containerPort: 7319, protocol: UDP}
            - {name: metrics, containerPort: 9319, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          # Not /health: a restart does not help a node in holdover.
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          # No CPU limit: a throttled daemon steers late.
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: configuration, mountPath: /etc/gcsnode, readOnly: true}
            - {name: run, mountPath: /run/gcsnode}
            - {name: state, mountPath: /var/lib/gcsnode}
      volumes:
        - name: configuration
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: {name: gcsnode}
              - secret: {name: gcsnode-key}
        # Other pods mount this folder to read the clock page, as reader.yaml does.
        - name: run
          hostPath: {path: /run/gcsnode, type: DirectoryOrCreate}
        - name: state
          hostPath: {path: /var/lib/gcsnode, type: DirectoryOrCreate}
