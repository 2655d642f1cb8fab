# A StatefulSet, so that a worker keeps its ledger cache across restarts. Kafka holds all that matters.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quadfeed
spec:
  serviceName: quadfeed
  replicas: 2 # More than the feed has partitions (8 by default) would render nothing.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: quadfeed}
  template:
    metadata:
      labels: {app.kubernetes.io/name: quadfeed}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      automountServiceAccountToken: false
      # The Service would otherwise add QUADFEED_* variables, which are settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: quadfeed
          args: [run, --config, /etc/quadfeed/quadfeed.yaml, --state-dir, /var/lib/quadfeed]
          ports:
            - {name: http, containerPort: 8080}
          # A worker outlasts faults of Kafka and the database, so liveness does not ask about them.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/quadfeed, readOnly: true}
            - {name: secret, mountPath: /run/quadfeed, readOnly: true}
            - {name: state, mountPath: /var/lib/quadfeed}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: quadfeed}}
        - {name: secret, secret: {secretName: quadfeed}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: quadfeed
spec:
  clusterIP: None
  # A worker that is not ready is the one whose metrics are wanted most.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: quadfeed}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: quadfeed
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: quadfeed}
---
# The status page shows data to whoever reaches the port, so only Prometheus's namespace may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: quadfeed
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: quadfeed}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {port: http}
