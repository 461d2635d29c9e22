// Calls the REST API. A refusal becomes an Error whose message is the server's cause.

export async function call(method, path, body) {
  const csrfToken = document.querySelector("meta[name=csrf-token]")?.content ?? "";
  const isFile = body instanceof Blob;
  const response = await fetch(`/api/v1${path}`, {
    method,
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json", "X-CSRF-Token": csrfToken },
    body: isFile ? body : JSON.stringify(body),
  }).catch(() => {
    throw new Error("the server cannot be reached; check the connection and try again");
  });

  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new Error(answer?.error_description ?? `the server answered ${response.status}`);
  return answer;
}
