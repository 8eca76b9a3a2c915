# A study as a KubeRay job (KubeRay 1.6 or later). Fill in the image; see README.md.
# It has never been applied to a Kubernetes cluster.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rayfill-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rayfill
spec:
  entrypoint: rayfill study /study/study.toml --ray auto -o /results/study.zarr
  backoffLimit: 2  # a retry gets a new cluster, and resumes from the store
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 3600  # the head stays this long, for `kubectl cp`
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}  # KubeRay makes a Secret and gives it to every Ray container
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: {num-cpus: "1"}  # the other is for the driver
      template:
        metadata:
          labels: {app: rayfill-head}
        spec:
          securityContext: {fsGroup: 1000}  # lets the image's user write the results
          containers:
            - name: ray-head
              image: &image RAYFILL_IMAGE
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: study, mountPath: /study}
                - {name: results, mountPath: /results}
          volumes:
            - name: study
              configMap: {name: rayfill-study}
            - name: results
              persistentVolumeClaim: {claimName: rayfill-results}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: *image
                resources:
                  requests: {cpu: "4", memory: 8Gi}
                  limits: {cpu: "4", memory: 8Gi}
