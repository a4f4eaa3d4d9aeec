# A shard for each of the groups 0 to 3, on Kubernetes 1.28 or later. See docs/scale.md.
# A StatefulSet never runs two pods of one index, and gives each its outbox back after a move.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: harbpd
spec:
  serviceName: harbpd
  replicas: 4
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: harbpd}
  template:
    metadata:
      labels: {app: harbpd}
    spec:
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 60
      containers:
        - name: shard
          # Build it yourself: any Python 3.11 image, after `pip install .` in the harbpd folder.
          image: harbpd:0.1.0
          command: [harbpd-live]
          args:
            - --source=$(BROKER)/harbpd/$(GROUP)/+/imu
            - --sink=$(BROKER)?discovery=off
            - --model=wrist
            - --backend=cpu
            - --metrics=0.0.0.0:9464
          env:
            - {name: BROKER, value: "mqtts://harbpd@broker.example.org"}
            - {name: XDG_STATE_HOME, value: /state}
            - name: GROUP
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          # It holds HARBPD_MQTT_PASSWORD and HARBPD_TOKEN.
          envFrom:
            - secretRef: {name: harbpd}
          ports:
            - {name: metrics, containerPort: 9464}
          resources:
            requests: {cpu: "1", memory: 512Mi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true}
          volumeMounts:
            - {name: state, mountPath: /state}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
