# An example of a pod that reads its host's clock page, as any user and with no network.
apiVersion: v1
kind: Pod
metadata:
  name: clock-reader
  namespace: gcsnode
spec:
  restartPolicy: OnFailure
  automountServiceAccountToken: false
  containers:
    - name: reader
      image: registry.example/gcsnode:latest
      command: [python, -c, "from gcsnode import Clock; print(Clock().now())"]
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: clock, mountPath: /run/gcsnode, readOnly: true}
  volumes:
    # The folder and not the file, which the daemon may have to replace.
    - name: clock
      hostPath: {path: /run/gcsnode, type: Directory}
