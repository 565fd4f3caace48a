# For the Prometheus Operator. Add the labels that your Prometheus selects monitors by.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: mvsketch
  namespace: mvsketch
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: mvsketch
  podMetricsEndpoints:
    - port: http
      interval: 15s
      authorization:
        credentials:
          name: mvsketch-token
          key: token
      relabelings:
        - sourceLabels: [__meta_kubernetes_pod_node_name]
          targetLabel: instance
