# One fit as a job of the Dask operator, which starts the cluster and removes it when the fit has ended.
# Push the image to your registry and name it below. Put ratings.zarr on the volume, then apply this file.
# If the job fails, as when its pod is evicted or runs out of memory, the checkpoint stays on the volume. To resume,
# `kubectl delete daskjob dtucker`, wait until its pods are gone, and apply this file again.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dtucker-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
---
# The operator connects its pods without TLS, so only they, and the operator, may reach them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dtucker
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: dtucker
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: dtucker
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
---
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dtucker
spec:
  job:
    spec:
      # The operator frees the workers only when this pod has succeeded or failed, and one that restarts never fails.
      restartPolicy: Never
      terminationGracePeriodSeconds: 300
      securityContext: &security
        runAsNonRoot: true
        fsGroup: 1000
      volumes: &volumes
        - name: data
          persistentVolumeClaim:
            claimName: dtucker-data
      containers:
        - name: driver
          image: &image dtucker:1.0.0
          # Waits for the scheduler, and resumes a fit that crashes. After the last attempt, the job fails.
          command: [python, /opt/dtucker/driver.py, --attempts=3, --wait=600]
          args:
            - dtucker
            - complete
            - ratings.zarr
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)
            - --test=0.2
            - --checkpoint=checkpoint
            - --out=model.zarr
            - --report=report.html
            - --overwrite
          volumeMounts: &mounts
            - name: data
              mountPath: /data
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          securityContext: *security
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name=$(DASK_WORKER_NAME), --nworkers=1, --nthreads=4, --no-dashboard]
              volumeMounts: *mounts
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
      scheduler:
        spec:
          securityContext: *security
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: 500m, memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: dtucker
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
