# Put your mapping beside this file as mapping.ttl, edit quadfeed.yaml and the image, then: kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [workers.yaml]
images:
  - {name: quadfeed, newName: quadfeed, newTag: dev}
# The ConfigMap's name gets a hash of its files, so a changed mapping rolls the workers.
configMapGenerator:
  - name: quadfeed
    files: [quadfeed.yaml, mapping.ttl]
