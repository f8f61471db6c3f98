# Push the image to your registry and name it below. Then create what this file refers to:
#   kubectl create configmap saeflow-services --from-env-file deploy/services.env
#   kubectl create configmap saeflow-config --from-file run.toml
#   kubectl create secret generic saeflow-tls --from-file tls/authority.pem --from-file tls/cluster.pem --from-file tls/cluster.key
#   kubectl create secret generic saeflow-prefect --from-file password --from-file database-url
#   kubectl create secret generic saeflow-storage --from-env-file storage.env
# run.toml keeps its inputs, output and work_dir in object storage; storage.env has the keys.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: saeflow }
spec:
  podSelector: { matchLabels: { app: saeflow } }
  ingress: [{ from: [{ podSelector: { matchLabels: { app: saeflow } } }] }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: prefect }
spec:
  replicas: 1
  selector: { matchLabels: { app: saeflow, role: prefect } }
  template:
    metadata: { labels: { app: saeflow, role: prefect } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: prefect
          image: saeflow
          command: [prefect, server, start, --host, 0.0.0.0]
          envFrom:
            - configMapRef: { name: saeflow-services }
          env:
            - { name: PREFECT_SERVER_UI_API_URL, value: /api }
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom: { secretKeyRef: { name: saeflow-prefect, key: password } }
            - name: PREFECT_SERVER_DATABASE_CONNECTION_URL
              valueFrom: { secretKeyRef: { name: saeflow-prefect, key: database-url } }
---
apiVersion: v1
kind: Service
metadata: { name: prefect }
spec:
  selector: { app: saeflow, role: prefect }
  ports: [{ port: 4200 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: scheduler }
spec:
  replicas: 1
  # Two schedulers behind one service would each get some of the workers.
  strategy: { type: Recreate }
  selector: { matchLabels: { app: saeflow, role: scheduler } }
  template:
    metadata: { labels: { app: saeflow, role: scheduler } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: scheduler
          image: saeflow
          command: [dask, scheduler, --protocol, tls, --dashboard-address, "127.0.0.1:8787"]
          envFrom:
            - configMapRef: { name: saeflow-services }
          volumeMounts:
            - { name: tls, mountPath: /etc/saeflow/tls, readOnly: true }
      volumes:
        - { name: tls, secret: { secretName: saeflow-tls, defaultMode: 0440 } }
---
apiVersion: v1
kind: Service
metadata: { name: scheduler }
spec:
  selector: { app: saeflow, role: scheduler }
  ports: [{ port: 8786 }]
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: worker }
spec:
  replicas: 4
  selector: { matchLabels: { app: saeflow, role: worker } }
  template:
    metadata: { labels: { app: saeflow, role: worker } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: worker
          image: saeflow
          command: [dask, worker, "tls://scheduler:8786", --protocol, tls, --nthreads, "1", --no-dashboard]
          envFrom:
            - configMapRef: { name: saeflow-services }
            - secretRef: { name: saeflow-storage }
          resources: { requests: { cpu: "1" }, limits: { memory: 2Gi } }
          volumeMounts:
            - { name: tls, mountPath: /etc/saeflow/tls, readOnly: true }
      volumes:
        - { name: tls, secret: { secretName: saeflow-tls, defaultMode: 0440 } }
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: serve }
spec:
  replicas: 1
  # The old pod ends first: one of version 0.2 or earlier pauses the schedules as it stops.
  strategy: { type: Recreate }
  selector: { matchLabels: { app: saeflow, role: serve } }
  template:
    metadata: { labels: { app: saeflow, role: serve } }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: serve
          image: saeflow
          command: [sae, serve, /config/run.toml]
          envFrom:
            - configMapRef: { name: saeflow-services }
            - secretRef: { name: saeflow-storage }
          env:
            - { name: DASK_SCHEDULER_ADDRESS, value: "tls://scheduler:8786" }
            - { name: PREFECT_API_URL, value: "http://prefect:4200/api" }
            - name: PREFECT_API_AUTH_STRING
              valueFrom: { secretKeyRef: { name: saeflow-prefect, key: password } }
          volumeMounts:
            - { name: tls, mountPath: /etc/saeflow/tls, readOnly: true }
            - { name: config, mountPath: /config, readOnly: true }
      volumes:
        - { name: tls, secret: { secretName: saeflow-tls, defaultMode: 0440 } }
        - { name: config, configMap: { name: saeflow-config } }
