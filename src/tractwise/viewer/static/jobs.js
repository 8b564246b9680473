// Long work on the server, with its progress and a way to cancel it.
import { ask } from "./api.js";
import { activate } from "./bundles.js";
import { button, byId, el, fill, row } from "./dom.js";
import { edit, refresh, settled } from "./edits.js";
import { newLayer } from "./layers.js";
import { complain, tell } from "./messages.js";
import { setLook, store } from "./store.js";

async function showResult({ message, notices }) {
  await settled();
  const known = store.dissection.bundles.map(({ id }) => id);
  const wasFitted = store.overview.fit;
  await refresh();
  const fresh = store.dissection.bundles.find(({ id }) => !known.includes(id));
  if (fresh) {
    activate(fresh.id);
    const adopt = ({ bundles }) => {
      for (const bundle of bundles) {
        bundle.source ||= fresh.source; // regions that were drawn before there were streamlines
        if (known.includes(bundle.id) && !bundle.steps.length && !bundle.color)
          bundle.visible = false;
      }
    };
    edit(adopt, { amend: true });
  }
  if (store.overview.fit !== wasFitted) setLook({ layers: [newLayer("color_fa")] });
  for (const text of [...notices, message]) tell(text);
}

/** Follow a job, which may have begun before the page was loaded, to its end. */
export async function watchJob(first) {
  let job = first;
  if (job?.state !== "running" && !job?.isNew) return;
  try {
    while (job.state === "running") {
      const progress = el("progress", job.done > 0 && job.done < 1 ? { value: job.done } : {});
      fill(
        byId("job"),
        `${job.task}…`,
        row(
          progress,
          button("Cancel", () => ask("cancel")),
        ),
      );
      byId("job").hidden = false;
      await new Promise((resolve) => setTimeout(resolve, 150));
      job = await ask("job");
    }
  } finally {
    byId("job").hidden = true;
  }
  if (job.state === "done") await showResult(job);
  else if (job.state === "failed") complain(job.message);
  else tell("Cancelled. Nothing was changed.");
}

export async function startJob(action) {
  await settled();
  await watchJob({ ...(await ask("start", action)), isNew: true });
}
