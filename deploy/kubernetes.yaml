# Build the Dockerfile, push it, and put its name under `image`. For shared state, first:
#   kubectl create secret generic margay --from-literal=Storage__Redis=redis://…
apiVersion: v1
kind: ServiceAccount
metadata: { name: margay }
---
# Services in another namespace need this role and its binding there too.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: margay }
rules:
  - { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [get, list, watch] }
  - { apiGroups: [""], resources: [endpoints], verbs: [get, list, watch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: margay }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: margay }
subjects: [{ kind: ServiceAccount, name: margay }]
---
apiVersion: v1
kind: ConfigMap
metadata: { name: margay }
data:
  ocelot.json: |
    {
      "Routes": [
        {
          "UpstreamPathTemplate": "/goods/{rest}",
          "DownstreamPathTemplate": "/{rest}",
          "ServiceName": "goods",
          "LoadBalancerOptions": { "Type": "RoundRobin" }
        }
      ],
      "GlobalConfiguration": { "ServiceDiscoveryProvider": { "Type": "Kube" }, "DrainDelay": 5 },
      "Telemetry": { "Health": { "Path": "/health" }, "Metrics": { "Urls": "http://*:9464" } }
    }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: margay }
spec:
  replicas: 2
  strategy: { rollingUpdate: { maxUnavailable: 0 } }
  selector: { matchLabels: { app: margay } }
  template:
    metadata: { labels: { app: margay } }
    spec:
      serviceAccountName: margay
      terminationGracePeriodSeconds: 40 # DrainDelay and DrainTimeout, and a margin
      securityContext: { runAsNonRoot: true, fsGroup: 1000, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: margay
          image: margay:0.1.0
          ports: [{ name: http, containerPort: 8080 }, { name: metrics, containerPort: 9464 }]
          envFrom: [{ secretRef: { name: margay, optional: true } }]
          readinessProbe: { httpGet: { path: /health, port: http }, periodSeconds: 2 }
          livenessProbe: { httpGet: { path: /health/live, port: http } }
          resources: { requests: { cpu: "1", memory: 256Mi }, limits: { memory: 512Mi } }
          securityContext:
            { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: [ALL] } }
          volumeMounts:
            - { name: config, mountPath: /config, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - { name: config, configMap: { name: margay } }
        - { name: data, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata: { name: margay }
spec:
  selector: { app: margay }
  ports: [{ name: http, port: 80, targetPort: http }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: { name: margay }
spec:
  maxUnavailable: 1
  selector: { matchLabels: { app: margay } }
